"""Polarised maps, templates, noise matrices, spectra and beams, as their makers write them."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal

from gaborcl._errors import InputError
from gaborcl._io.beams import read_beam
from gaborcl._io.map_file import MapFile
from gaborcl._io.maps import read_sky, read_template
from gaborcl._io.noise_maps import read_variance
from gaborcl._io.spectra import read_spectrum

ALL = np.arange(192)
IQU = np.random.default_rng(1).normal(size=(3, 192))
ROOTS = np.random.default_rng(2).normal(size=(192, 3, 8))
COVARIANCE = ROOTS @ ROOTS.transpose(0, 2, 1)
PAIRS = {"II": (0, 0), "IQ": (0, 1), "IU": (0, 2), "QQ": (1, 1), "QU": (1, 2), "UU": (2, 2)}
ROWS = np.array([COVARIANCE[:, *PAIRS[name]] for name in ("II", "QQ", "QU", "UU")])

ELL = np.arange(201)
DL = (ELL >= 2) * np.array(
    [1000 + ELL**2 / 10, -ELL / 9, 0.03 + 1e-6 * ELL**3, 1e-6 * ELL**2, 0 * ELL, 0 * ELL]
)
CL = DL * 2 * np.pi / np.maximum(ELL * (ELL + 1), 1)
NAMED = dict(zip(["TT", "TE", "EE", "BB"], DL, strict=False))


def table(columns, unit="uK", **keywords):
    hdu = fits.BinTableHDU.from_columns(
        [fits.Column(name, "D", unit=unit, array=values) for name, values in columns.items()]
    )
    hdu.header.update({"ORDERING": "RING"} | keywords)
    return hdu


def write(folder, *hdus, name="a.fits", stokes="IQU", **options):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(folder / name, overwrite=True)
    return MapFile(folder / name, "map.", stokes=stokes, **options)


def named(names, values=IQU):
    return dict(zip(names.split(","), values, strict=True))


def elements(matrix, form="{}", pairs=PAIRS):
    return {form.format(name): matrix[:, *PAIRS[name]] for name in pairs}


def text(folder, order, *, header=True, values=NAMED):
    columns = [ELL, *(values[name] for name in order.split())]
    np.savetxt(folder / "cl.txt", np.transpose(columns)[2:], header=f"L {order}" * header)
    return folder / "cl.txt"


def spectra(path, stokes="IQU", **options):
    return read_spectrum(
        path, stokes=stokes, **{"lmax": 200, "kind": "dl", "unit": "uK2"} | options
    )


def test_an_unstated_convention_is_cosmo_with_one_notice(tmp_path, caplog):
    source = write(tmp_path, table(named("T,Q,U")))
    for _ in range(2):
        assert_array_equal(read_sky([source], ALL), IQU)
    assert caplog.text.count("read as cosmo") == 1
    assert_array_equal(read_sky([replace(source, convention="iau")], ALL).T, IQU.T * [1, 1, -1])


def test_a_pixel_that_lacks_q_or_u_lacks_both_and_keeps_i(tmp_path):
    values = IQU.copy()
    values[1, 0] = values[2, 1] = values[0, 2] = hp.UNSEEN
    found = read_sky([write(tmp_path, table(named("T,Q,U", values)))], ALL)
    assert np.argwhere(np.isnan(found)).tolist() == [[0, 2], [1, 0], [1, 1], [2, 0], [2, 1]]


@pytest.mark.parametrize(
    ("names", "keywords", "options", "cause"),
    [
        ("A,B,C", {}, {}, r"plainly I or Q or U: it has 0 \(A\).*map\.column"),
        ("N_OBS,Q,U", {}, {}, "plainly I:"),
        ("T,Q,Q_STOKES", {}, {"stokes": "QU"}, "plainly Q or U"),
        ("A,B,C", {}, {"column": [0, 1, 1]}, "a different column for each"),
        ("T,Q,U", {"POLCCONV": "IAU"}, {"convention": "cosmo"}, "is iau, but map.convention"),
        ("T,Q,U", {"POLCCONV": "WEST"}, {}, "unknown POLCCONV = WEST"),
    ],
)
def test_ambiguous_maps(tmp_path, names, keywords, options, cause):
    with pytest.raises(InputError, match=cause):
        read_sky([write(tmp_path, table(named(names), **keywords), **options)], ALL)


def test_files_of_q_and_u_that_are_swapped_or_disagree(tmp_path):
    q, u = (
        write(tmp_path, table({name: IQU[1]}, POLCCONV=sign), name=f"{name}.fits", stokes=name)
        for name, sign in (("Q", "COSMO"), ("U", "IAU"))
    )
    with pytest.raises(InputError, match="different conventions"):
        read_sky([q, u], ALL)
    with pytest.raises(InputError, match="plainly Q"):
        read_sky([replace(u, stokes="Q"), replace(q, stokes="U")], ALL)


def test_templates_need_no_unit_and_may_lack_a_field(tmp_path):
    def read(columns, stokes="IQU", unit="MJy/sr", **options):
        hdu = table(columns, unit, POLCCONV="IAU")
        return read_template(
            [write(tmp_path, hdu, stokes=stokes, role="template", **options)], stokes, ALL
        ).T

    assert_array_equal(read(named("T,Q,U")), IQU.T * [1, 1, -1])
    assert_array_equal(read(named("T,Q,U"), "QU", None), IQU[1:].T * [1, -1])
    assert_array_equal(read(named("Q,U", IQU[1:])), IQU.T * [0, 1, -1])
    assert_array_equal(read({"DUST": IQU[0]}), IQU.T * [1, 0, 0])
    assert_array_equal(read(named("A,B,C"), column=["B", "C"]), IQU.T * [0, 1, -1])
    for columns, stokes in (
        ({"T": IQU[0]}, "QU"),
        (named("Q,U", IQU[1:]), "I"),
        (named("T,P1,P2"), "IQU"),
    ):
        with pytest.raises(InputError, match="plainly"):
            read(columns, stokes)


def test_a_template_in_two_units_has_one_amplitude(tmp_path):
    hdu = table(named("T,Q,U", IQU * [[1e-3], [1], [1]]))
    hdu.columns["T"].unit = "mK"
    assert_allclose(read_template([write(tmp_path, hdu, role="template")], "IQU", ALL), IQU)
    hdu.columns["T"].unit = "MJy/sr"
    with pytest.raises(InputError, match="mixes the units"):
        read_template([write(tmp_path, hdu, role="template")], "IQU", ALL)


@pytest.mark.parametrize(("stokes", "rows"), [("I", [0]), ("QU", [1, 2, 3]), ("IQU", [0, 1, 2, 3])])
def test_noise_matrices(tmp_path, stokes, rows):
    def read(kind, *hdus, sigma0=None, **options):
        source = write(tmp_path, *hdus, stokes=stokes, role="noise", **options)
        return read_variance(source, ALL, kind=kind, sigma0=sigma0)

    planck = named("I_STOKES,Q_STOKES,U_STOKES") | {"HITS": ALL + 1}
    planck |= elements(COVARIANCE * 1e-12, "{}_COV")
    assert_allclose(read("variance", table(planck, "(K_CMB)^2")), ROWS[rows])
    iau = (ROWS.T * [1, 1, -1, 1]).T
    assert_allclose(read("variance", table(planck, "K^2", POLCCONV="IAU")), iau[rows])
    weights = table(elements(np.linalg.inv(COVARIANCE)), "uK^-2")
    assert_allclose(read("inverse_variance", weights), ROWS[rows])

    # WMAP: the noise is σ₀² over the matrix of hits, which is in a second extension.
    hits = 16 * np.linalg.inv(COVARIANCE[:, 1:, 1:])
    counts = [9 / ROWS[0], hits[:, 0, 0], hits[:, 0, 1], hits[:, 1, 1]]
    sky = table(named("TEMPERATURE,Q_POLARISATION,U_POLARISATION") | {"N_OBS": counts[0]}, None)
    for names in ("N_OBS,QQ,QU,UU", "N_OBS,M11,M12,M22"):
        second, hdu = table(named(names, counts), "counts"), 1 if stokes == "I" else None
        found = read("hits", sky, second, sigma0=[3e-3, 4e-3], unit="mK", hdu=hdu)
        assert_allclose(found, ROWS[rows])


def test_one_level_and_the_ratio(tmp_path):
    source = write(tmp_path, table({"T": ROWS[0]}), role="noise")
    for ratio, square in ((None, 2), (3, 9)):
        found = read_variance(source, ALL, kind="rms", pol_ratio=ratio)
        assert_allclose(found, np.outer([1, square, 0, square], ROWS[0] ** 2))
    source = write(tmp_path, table(elements(COVARIANCE)), role="noise")
    with pytest.raises(InputError, match="its own QQ and UU"):
        read_variance(source, ALL, kind="variance", pol_ratio=1.5)


def test_matrices_that_no_noise_has(tmp_path, caplog):
    def read(columns):
        return read_variance(write(tmp_path, table(columns), role="noise"), ALL, kind="variance")

    columns = elements(COVARIANCE)
    singular = np.where(ALL < 3, np.sqrt(ROWS[1] * ROWS[3]), ROWS[2])
    assert_array_equal(np.isnan(read(columns | {"QU": singular})), np.outer([0, 1, 1, 1], ALL < 3))
    assert "3 pixels" in caplog.text
    with pytest.raises(InputError, match="in most pixels"):
        read(columns | {"QU": 1e6 * ROWS[2]})
    with pytest.raises(InputError, match="plainly UU"):
        read(elements(COVARIANCE, pairs=["II", "QQ", "QU"]))


@pytest.mark.parametrize("order", ["TT EE BB TE", "TT TE EE BB", "TT EE TE BB"])
def test_spectra_go_by_name_and_unnamed_ones_are_refused(tmp_path, order):
    assert_allclose(spectra(text(tmp_path, order)), CL)
    assert_allclose(spectra(text(tmp_path, order), "QU"), CL[[2, 3, 5]])
    bare = text(tmp_path, order, header=False)
    with pytest.raises(InputError, match=r"no column named TT.*Set spectrum\.column like"):
        spectra(bare)
    assert_allclose(spectra(bare, column={name: n for n, name in enumerate(order.split())}), CL)


def test_spectra_that_are_absent_or_mislabelled(tmp_path, caplog):
    assert_allclose(spectra(text(tmp_path, "TT EE TE")), CL * np.c_[[1, 1, 1, 0, 0, 0]])
    assert "no BB" in caplog.text
    with pytest.raises(InputError, match="no column named TE"):
        spectra(text(tmp_path, "TT EE BB"))
    with pytest.raises(InputError, match="negative EE at ℓ = 2"):
        spectra(text(tmp_path, "TT TE EE BB"), column={"TT": 0, "EE": 1, "BB": 2, "TE": 3})
    with pytest.raises(InputError, match="TE² above TT·EE"):
        spectra(text(tmp_path, "TT TE EE BB", values=NAMED | {"TE": 100 * DL[1]}))


@pytest.mark.parametrize(
    ("values", "kind", "cause"),
    [(CL, "dl", "kind to cl"), (DL, "cl", "kind to dl"), (1e-12 * DL, "dl", "spectrum.unit")],
)
def test_the_kind_and_unit_of_ee_alone_are_checked(tmp_path, values, kind, cause):
    with pytest.raises(InputError, match=cause):
        spectra(text(tmp_path, "EE BB", values={"EE": values[2], "BB": values[3]}), "QU", kind=kind)


def test_a_beam_of_one_column_serves_both_spins_with_a_notice(tmp_path, caplog):
    beam = hp.gauss_beam(0.02, 200)
    np.savetxt(tmp_path / "b.txt", beam)
    assert_allclose(read_beam(tmp_path / "b.txt", lmax=200, stokes="QU"), [beam, beam])
    assert "beam of Q, U" in caplog.text


def test_public_polarised_files(public_data):
    path = public_data / "synfast_input_cl.fits"
    tt, ee, bb, te = hp.read_cl(path)[:, 2:301]
    found = spectra(path, kind="cl", unit=None)[:4, 2:301]
    assert_allclose(found, [tt, te, ee, bb], rtol=1e-6)
    path = next(public_data.glob("*theory*"))
    ell, *dl, _ = np.loadtxt(path, skiprows=1).T
    assert_allclose(spectra(path)[:4, 2:] * ell * (ell + 1) / (2 * np.pi), dl)
    path = public_data / "map_d1s1_equ_145ghz_r7_uKcmb_qu.fits"
    found = read_sky([MapFile(path, "map.", stokes="QU")], ALL)
    assert_array_equal(found, hp.read_map(path, field=(0, 1))[:, ALL])
    path = public_data / "pixel_window_n0128.fits"
    found = read_beam(path, lmax=512, stokes="IQU")
    assert_allclose(found[:, 2:], np.transpose(fits.getdata(path).tolist())[:, 2:])
