"""Files in random combinations of the accepted forms give the clean values. Damaged at random,
they give those or one sentence: never a traceback or other numbers.

Damage is of the kinds that a reader can see. A changed digit in the data leaves a valid file.
"""

import gzip
import re
from dataclasses import replace
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits

from gaborcl._errors import InputError
from gaborcl._io.bandpass import read_bandpass
from gaborcl._io.beams import read_beam
from gaborcl._io.map_file import MapFile
from gaborcl._io.maps import read_mask, read_sky
from gaborcl._io.noise_maps import read_relative_hits, read_variance
from gaborcl._io.noise_spectra import read_noise_spectrum
from gaborcl._io.spectra import read_spectrum
from gaborcl._io.transfer import read_transfer
from gaborcl._sphere.healpix import Healpix

TRIALS, DAMAGES = 30, 6
NSIDE, LMAX = 4, 60
ALL, ELL = np.arange(12 * NSIDE**2), np.arange(LMAX + 1)
UNITS = {"K_CMB": 1e6, "mK, thermodynamic": 1e3, "uK": 1, "muK": 1}
STOKES_NAMES = [
    ("TEMPERATURE", "Q_POLARISATION", "U_POLARISATION"),
    ("I_STOKES", "Q_STOKES", "U_STOKES"),
    ("T", "Stokes Q", "Stokes U"),
]


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


def save_fits(rng, path, columns, unit, keywords, neighbour):
    """A table of shuffled columns, perhaps behind a dummy image or beside another extension."""
    width = pick(rng, "E", "D")
    made = [
        fits.Column(name, "J" if name == "PIXEL" else width, unit=unit, array=columns[name])
        for name in map(str, rng.permutation(list(columns)))
    ]
    hdus = [fits.BinTableHDU.from_columns(made)]
    hdus[0].header.update(keywords)
    if rng.random() < 0.4:
        hdus.insert(rng.integers(2), neighbour)
    primary = fits.PrimaryHDU(pick(rng, None, None, np.zeros((2, 2))))
    fits.HDUList([primary, *hdus]).writeto(path, overwrite=True)
    if rng.random() < 0.2:
        path.write_bytes(gzip.compress(path.read_bytes(), mtime=0))


def save_map(rng, path, columns, unit=None, keywords=(), **options):
    """Columns with NaN where they are missing, in RING order. Returns how to read them."""
    nested, keywords = rng.random() < 0.5, dict(keywords)
    flag = pick(rng, np.nan, hp.UNSEEN, hp.UNSEEN * 1e6, hp.UNSEEN * 1e-6)
    order = hp.nest2ring(NSIDE, ALL) if nested else ALL
    observed = np.isfinite(list(columns.values())).any(axis=0)[order]
    columns = {name: np.where(np.isnan(v), flag, v)[order] for name, v in columns.items()}
    ordering = "nested" if nested else "ring"
    if rng.random() < 0.2 and options.get("role") != "noise":
        with path.open("wb") as file:
            np.save(file, pick(rng, np.array, np.transpose)(list(columns.values())))
        convention = keywords.get("POLCCONV", "cosmo").lower()
        return MapFile(path, "map.", ordering=ordering, unit=unit, convention=convention, **options)
    if rng.random() < 0.3:
        rows = rng.permutation(np.flatnonzero(observed))
        columns = {"PIXEL": rows} | {name: values[rows] for name, values in columns.items()}
    keywords |= {"ORDERING": ordering.upper(), "NSIDE": NSIDE, "PIXTYPE": "HEALPIX"}
    keywords["INDXSCHM"] = pick(rng, "IMPLICIT", "EXPLICIT")
    keywords |= pick(rng, {}, {"WEIGHTED": False}, {"WEIGHTED": "F"})
    beam = fits.BinTableHDU.from_columns([fits.Column("INT_BEAM", "E", array=np.ones(50))])
    in_header = rng.random() < 0.7
    place = pick(rng, "columns", "columns", "BUNIT", "UNITS") if in_header and unit else None
    if place in ("BUNIT", "UNITS"):
        keywords[place] = unit
    save_fits(rng, path, columns, unit if place == "columns" else None, keywords, beam)
    return MapFile(path, "map.", unit=None if in_header else unit, **options)


def save_multipoles(rng, path, columns):
    first = pick(rng, 0, 1, 2)
    columns = {name: v[first:] for name, v in ({pick(rng, "l", "ell", "L"): ELL} | columns).items()}
    if rng.random() < 0.4:
        sky = fits.BinTableHDU.from_columns([fits.Column("T", "E", array=np.ones(48))])
        sky.header.update({"ORDERING": "RING", "NSIDE": 2})
        return save_fits(rng, path, columns, None, {}, sky)
    names, gap = rng.permutation(list(columns)), pick(rng, " ", "\t", ",", ";")
    rows = [gap.join(f"{x:.9e}" for x in row) for row in zip(*map(columns.get, names), strict=True)]
    lines = [*["# A title"] * rng.integers(2), pick(rng, "", "# ") + gap.join(names), *rows, ""]
    text = pick(rng, "\n", "\r\n").join(lines)
    return path.write_bytes(text.encode(pick(rng, "utf-8", "utf-8-sig", "utf-16")))


def holed(rng, values):
    return np.where(rng.random(ALL.size) < 0.1, np.nan, values)


def sky(rng, folder):
    stokes, unit, iau = pick(rng, "I", "QU", "IQU"), pick(rng, *UNITS), rng.random() < 0.5
    iqu = np.vstack([holed(rng, rng.normal(size=(n, ALL.size))) for n in (1, 2)])
    stored = iqu * [[1], [1], [-1 if iau else 1]] / UNITS[unit]
    names = dict(zip("IQU", pick(rng, *STOKES_NAMES), strict=True))
    keywords = {"POLCCONV": "IAU" if iau else "COSMO"}
    groups = {name: name for name in stokes} if rng.random() < 0.3 else {stokes: stokes}
    if stokes == "QU" and len(groups) == 1 and rng.random() < 0.5:
        groups = {"QU": "IQU"}
    sources = [
        save_map(
            rng,
            folder / wanted,
            {names[s]: stored["IQU".index(s)] for s in held},
            unit,
            keywords,
            stokes=wanted,
        )
        for wanted, held in groups.items()
    ]
    clean = iqu[["IQU".index(s) for s in stokes]]
    return pick(rng, *sources).path, lambda: read_sky(list(map(replace, sources)), ALL), clean


def mask(rng, folder):
    values = holed(rng, rng.uniform(-0.5, 1.5, ALL.size).clip(-1e-5, 1.000003))
    source = save_map(rng, folder / "mask", {pick(rng, "T", "MASK"): values}, role="mask")
    clean = np.nan_to_num(values).clip(0, 1)
    return source.path, lambda: read_mask(replace(source), Healpix(NSIDE), ALL), clean


def noise(rng, folder):
    rms, unit = holed(rng, rng.uniform(1, 2, ALL.size)), pick(rng, *UNITS)
    kind, power = pick(rng, ("rms", 1), ("variance", 2), ("inverse_variance", -2))
    values, spelt = (rms / UNITS[unit]) ** power, f"({unit})^{power}"
    source = save_map(rng, folder / "noise", {"T": values}, spelt, role="noise", stokes="IQU")
    clean = np.outer([1, 2, 0, 2], rms**2)
    return source.path, lambda: read_variance(replace(source), ALL, kind=kind), clean


def matrix(rng, folder):
    """The covariance of Q and U or its inverse, by either triangle or whole."""
    qq, uu, qu = rng.uniform(2, 3, (3, ALL.size)) * [[1], [1], [pick(rng, -0.2, 0.2)]]
    covariance = np.array([[qq, qu], [qu, uu]]).T
    kind, stored = pick(
        rng, ("variance", covariance), ("inverse_variance", np.linalg.inv(covariance))
    )
    name = pick(rng, lambda i, j: "QU"[i] + "QU"[j], lambda i, j: f"M{i + 1}{j + 1}")
    elements = [(0, 0), (1, 1), *pick(rng, [(0, 1)], [(1, 0)], [(0, 1), (1, 0)])]
    columns = {name(i, j): stored[:, i, j] for i, j in elements}
    source = save_map(rng, folder / "matrix", columns, "uK", role="noise", stokes="QU")
    clean = np.array([qq, qu, uu])
    return source.path, lambda: read_variance(replace(source), ALL, kind=kind), clean


def hits(rng, folder):
    counts, nside = holed(rng, rng.uniform(1, 2, ALL.size)), pick(rng, NSIDE // 2, NSIDE, 2 * NSIDE)
    stored = {pick(rng, "T", "HITS", "N_OBS"): counts * pick(rng, 1e-3, 1, 1e5)}
    source = save_map(rng, folder / "hits", stored, role="noise", stokes="QU")
    relative = hp.ud_grade(np.nan_to_num(counts), nside) / np.nanmax(counts)
    variance = (3 / hp.nside2resol(nside, arcmin=True)) ** 2 / np.where(relative, relative, np.nan)

    def read():
        return read_relative_hits(
            replace(source), Healpix(nside), np.arange(12 * nside**2), uk_arcmin=3
        )

    return source.path, read, np.outer([2, 0, 2], variance)


def transfer(rng, folder):
    clean = (1 - rng.uniform(3, 9, (2, 1)) / np.maximum(ELL, 1)).clip(min=0)
    names = pick(rng, "TT EE BB", "F_TT F_EE F_BB", "TEMPERATURE GRADIENT CURL", "T P").split()
    stored = dict(zip(names, clean[[0, 1, 1]], strict=False))
    save_multipoles(rng, path := folder / "transfer", stored)
    return path, lambda: read_transfer(path, lmax=LMAX, stokes="IQU"), clean


def noise_spectrum(rng, folder):
    clean = 1 + (rng.uniform(5, 50, (2, 1)) / np.maximum(ELL, 2)) ** rng.uniform(1, 3)
    names = pick(rng, "TT EE BB", "N_TT N_EE N_BB", "Nl_T Nl_P", "TEMPERATURE GRADIENT").split()
    stored = dict(zip(names, clean[[0, 1, 1]], strict=False))
    save_multipoles(rng, path := folder / "ratio", stored)
    return path, lambda: read_noise_spectrum(path, lmax=LMAX, stokes="IQU"), clean


def beam(rng, folder):
    clean = np.array([hp.gauss_beam(rng.uniform(0.01, 0.05), LMAX) for _ in "TP"])[:, 2:]
    names = pick(rng, ("INT_BEAM", "POL_BEAM"), ("T", "E"), ("TEMPERATURE", "GRADIENT"))
    padded = np.pad(clean, [(0, 0), (2, 0)], constant_values=pick(rng, 0, 1))
    save_multipoles(rng, path := folder / "beam", dict(zip(names, padded, strict=True)))
    return path, lambda: read_beam(path, lmax=LMAX, stokes="IQU")[:, 2:], clean


def spectrum(rng, folder):
    dl = (ELL >= 2) * np.array([1000 + ELL, 3 - ELL / 9, 0.03 + 1e-6 * ELL**3, 1e-6 * ELL**2])
    cl = dl * 2 * np.pi / np.maximum(ELL * (ELL + 1), 1)
    kind, (unit, factor) = pick(rng, "dl", "cl"), pick(rng, ("uK2", 1), ("K2", 1e12))
    names = pick(rng, "TT TE EE BB", "TEMPERATURE G-T GRADIENT CURL", "tt te ee bb").split()
    stored = dict(zip(names, (dl if kind == "dl" else cl) / factor, strict=True))
    save_multipoles(rng, path := folder / "cl", stored)
    stokes, rows = pick(rng, ("I", [0]), ("QU", [2, 3, 5]), ("IQU", range(6)))
    clean = np.pad(cl, [(0, 2), (0, 0)])[list(rows)]
    return path, lambda: read_spectrum(path, lmax=LMAX, kind=kind, unit=unit, stokes=stokes), clean


def healpy_spectra(rng, folder):
    """Any spectra in any order, under the names that healpy gives to their positions."""
    clean = (ELL >= 2) * np.array([[1e-4], [2e-6], [0]])
    stored = {"EE": clean[0], "BB": clean[1], "EB": clean[2], "TT": 1e4 * clean[0]}
    order = list(map(str, rng.permutation(list(stored)[: rng.integers(2, 5)])))
    hp.write_cl(path := folder / "cl", [stored[name] for name in order], overwrite=True)
    options = {"kind": "cl", "unit": "uK2", "column": {n: order.index(n) for n in ("EE", "BB")}}
    return path, lambda: read_spectrum(path, lmax=LMAX, stokes="QU", **options), clean


def damaged(rng, content):
    """The bytes of a file cut short or replaced, or with a fault in its header or in a line."""
    choice = rng.random()
    if choice < 0.1:
        return pick(rng, b"", b"<html>404 Not Found</html>", rng.bytes(3000), content + b"\n")
    if content.startswith(b"\x1f\x8b"):
        at = rng.integers(len(content))
        return content[:at] + pick(rng, b"", bytes([content[at] ^ 4]) + content[at + 1 :])
    if content.startswith((b"SIMPLE", b"\x93NUMPY")) and choice < 0.4:
        return content[: rng.integers(len(content))]
    if content.startswith(b"\x93NUMPY"):
        at = rng.integers(8, 70)
        return content[:at] + b"?" + content[at + 1 :]
    if content.startswith(b"SIMPLE"):
        cards = rb"(XTENSION|BITPIX|NAXIS\d?|TFIELDS|TFORM\d|TUNIT\d|NSIDE|ORDERING|POLCCONV|END) "
        found = [
            m for m in re.finditer(cards.replace(b") ", b")[ =]"), content) if m.start() % 80 == 0
        ]
        at, name = (card := pick(rng, *found)).start(), card[1]
        # With no convention, a map is rightly read as COSMO, with a notice.
        values = [b"'x'", b"-7", b"3.5", b"'", b"T"] + [None] * (name != b"POLCCONV")
        value = pick(rng, *values[: 1 if name == b"POLCCONV" else None])
        new = name.ljust(8) + b"= " + value.rjust(20) if value else b""
        return content[:at] + new.ljust(80) + content[at + 80 :]
    encoding = "utf-16" if content.startswith(b"\xff") else "utf-8-sig"
    lines = content.decode(encoding).splitlines()
    at = pick(rng, 0, 1, 2, rng.integers(len(lines)))
    cell = pick(rng, *re.findall(r"[^\s,;]+", lines[at]))
    junk = lines[at].replace(cell, pick(rng, "", "NA", "****", "1.o"), 1)
    lines[at : at + 1] = pick(rng, [], [lines[at]] * 2, [junk], [junk])
    return "\n".join(lines[: pick(rng, None, None, None, at + 1)]).encode(encoding)


@pytest.mark.parametrize(
    "make",
    [sky, mask, noise, matrix, hits, transfer, noise_spectrum, beam, spectrum, healpy_spectra],
)
def test_clean_values_or_one_sentence(tmp_path, make):
    refused = 0
    for seed in range(TRIALS):
        rng = np.random.default_rng(seed)
        path, read, clean = make(rng, tmp_path)
        np.testing.assert_allclose(read(), clean, rtol=1e-6, err_msg=f"seed {seed}")
        content = path.read_bytes()
        for trial in range(DAMAGES):
            path.write_bytes(damaged(rng, content))
            try:
                found = read()
            except InputError as error:
                assert Path(path).name in str(error) and "\n" not in str(error)
                refused += 1
            else:
                np.testing.assert_allclose(found, clean, rtol=1e-6, err_msg=f"{seed}, {trial}")
    assert refused > TRIALS * DAMAGES / 2


def test_a_bandpass_gives_its_own_rows_or_one_sentence(tmp_path):
    """Any frequencies make a band-pass, so no reader can see that whole rows were lost."""
    path, refused = tmp_path / "band", 0
    for seed in range(TRIALS):
        rng = np.random.default_rng(seed)
        ghz = rng.uniform(20, 300) + np.cumsum(rng.uniform(0.1, 2, 40))
        clean = np.array([ghz, rng.uniform(0.1, 1, 40) * pick(rng, 1e-9, 1, 100)])
        names = pick(rng, [], ["nu", "weight"], ["freq[GHz]", "T"], ["GHz", "response"])
        order = pick(rng, 1, -1) if names else 1
        gap, rows = pick(rng, " ", "\t", ",", ";"), clean.T[:: pick(rng, 1, -1), ::order]
        lines = [gap.join(names[::order]), *(gap.join(f"{x:.9e}" for x in row) for row in rows)]
        text = pick(rng, "\n", "\r\n").join(lines).strip()
        path.write_bytes(content := text.encode(pick(rng, "utf-8", "utf-8-sig", "utf-16")))
        np.testing.assert_allclose(read_bandpass(path), clean, rtol=1e-6, err_msg=f"seed {seed}")
        for trial in range(DAMAGES):
            path.write_bytes(damaged(rng, content))
            try:
                found = np.transpose(read_bandpass(path))
            except InputError as error:
                assert path.name in str(error) and "\n" not in str(error)
                refused += 1
            else:
                same = np.isclose(found[:, None], clean.T, rtol=1e-6, atol=0).all(axis=2)
                assert same.any(axis=1).all(), (seed, trial)
    assert refused > TRIALS * DAMAGES / 2
