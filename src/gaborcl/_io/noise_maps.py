"""Maps of white noise: one level, or the matrix of each pixel as Planck and WMAP store it.

A variance has the rows II, or QQ, QU and UU, or all four: µK² per pixel, NaN where unobserved.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from gaborcl._errors import InputError
from gaborcl._io import units
from gaborcl._io.columns import find_columns, list_columns
from gaborcl._io.healpix_file import Column
from gaborcl._io.map_file import PIXELS_AT_ONCE, STOKES_NAMES, MapFile, scaled_unseen, sign_of_u
from gaborcl._survey.noise import NoiseModel, stokes_variance, white_variance
from gaborcl._types import Floats, Ints

Kind = Literal["rms", "variance", "inverse_variance", "hits"]

_POWER = {"rms": 1, "variance": 2, "inverse_variance": -2, "hits": 1}
_INVERSE = {"inverse_variance", "hits"}
_WORDS = {
    "rms": "rms|sigma|stddev|serror",
    "variance": "cov|var|variance",
    "inverse_variance": "inv|ivar|invvar|invcov|weights?",
    "hits": "n?hits?|nobs",
}
_ELEMENTS = {
    "II": "ii|tt",
    "IQ": "iq|tq",
    "IU": "iu|tu",
    "QQ": "qq|m11",
    "QU": "qu|m12",
    "UU": "uu|m22",
}
# Of the largest value, what smoothing leaves below zero; of QQ·UU, what rounding leaves of a
# determinant of zero.
_ROUNDING = 1e-6


def _named(source: MapFile, kind: Kind) -> dict[str, Column]:
    """The elements of the matrix that the column names show."""
    names, word = source.names, _WORDS[kind]
    patterns = {}
    for element, pair in _ELEMENTS.items():
        patterns[element] = f"({pair})({word})?|({word})({pair})"
        if element[0] == element[1]:
            single = {"I": "[it]?", "Q": "q", "U": "u"}[element[0]]
            patterns[element] += f"|{single}({word})|({word}){single}"
    if len(find_columns(names, "|".join(STOKES_NAMES.values()))) == len(names) > 1:
        source.notice(f"has columns named like a map's, read as the {kind} of each.")
        patterns = {name * 2: pattern for name, pattern in STOKES_NAMES.items()}
    found = {element: find_columns(names, pattern) for element, pattern in patterns.items()}
    return {element: source.file.columns[n[0]] for element, n in found.items() if len(n) == 1}


def _columns(source: MapFile, kind: Kind) -> dict[str, Column]:
    """The elements that are needed. II alone is one level for every Stokes parameter."""
    if source.given_columns or len(source.names) == 1:
        return {"II": source.choose(next(iter(source.given_columns), None))}
    named = _named(source, kind)
    inverted = kind in _INVERSE
    # An inverse matrix gives even the variance of I only when it is inverted whole.
    whole = inverted and set(named) == set(_ELEMENTS)
    if not (whole or (source.stokes != "I" and {"QQ", "QU", "UU"} & set(named))):
        return {"II": named.get("II") or source.choose(None)}
    needed = {"QQ", "UU", *(["II"] if "I" in source.stokes or "IQ" in named else [])}
    for element in sorted(needed - set(named)):
        raise InputError(
            f"{source} has no column that is plainly {element}: it has "
            f"{list_columns(source.names)}. Name them like II, QQ, QU and UU, or set "
            f"{source.key}column to one level for all."
        )
    used = {*needed, *(["QU"] if kind != "rms" else []), *(["IQ", "IU"] if inverted else [])}
    return {element: column for element, column in named.items() if element in used}


def _check_kind(source: MapFile, column: Column, kind: Kind) -> None:
    """Refuse a column whose name or unit says that it holds something else."""
    for other, word in _WORDS.items():
        related = {kind, other} <= _INVERSE
        if other != kind and not related and find_columns([column.name], f"[iqut]*({word})"):
            raise InputError(
                f"{source}: column {column.name} holds {other}, but {source.key}kind is {kind}. "
                f"Correct that, or {source.key}column."
            )
    is_variance = units.microkelvin_squared(column.unit) and column.unit.lower() != "dimensionless"
    if kind == "hits" and is_variance:
        source.refuse_content(f"is in {column.unit}", 2)


def _positive(source: MapFile, values: Floats, kind: Kind) -> Floats:
    """The values of a diagonal element, with NaN for zero."""
    if (values < -_ROUNDING * np.nanmax(values, initial=0)).any():
        raise InputError(
            f"{source} holds {np.nanmin(values):g}, but {kind} cannot be negative. "
            f"Check {source.key}file and {source.key}column."
        )
    return np.where(values > 0, values, np.nan)


def _read(
    source: MapFile, element: str, column: Column, pixels: Ints, kind: Kind, sigma0: Sequence[float]
) -> Floats:
    """One element of the covariance in µK², or of its inverse."""
    _check_kind(source, column, kind)
    if kind != "hits":
        factor = source.microkelvin(column.unit, _POWER[kind]) ** _POWER[kind]
    else:
        one_hit = math.prod(sigma0[0 if name == "I" else -1] for name in element)
        factor = 1 / (one_hit * (source.microkelvin("") if source.unit else 1.0) ** 2)
    values = source.read(column, pixels)
    if element[0] == element[1]:
        values = _positive(source, values, kind)
    return (values * factor) ** (2 if kind == "rms" else 1)


def _check_definite(source: MapFile, qq: Floats, qu: Floats, uu: Floats) -> None:
    """Blank the pixels whose matrix is singular: they were seen at too few angles."""
    singular = qu**2 > (1 - _ROUNDING) * qq * uu
    if 2 * singular.sum() > np.isfinite(qq + qu + uu).sum():
        raise InputError(
            f"{source} has QU² ≥ QQ·UU in most pixels, which no noise has. Check the names and "
            "units of its columns."
        )
    if singular.any():
        source.notice(f"has {singular.sum()} pixels with QU² ≥ QQ·UU, so they lack Q and U.")
    missing = singular | np.isnan(qq + qu + uu)
    qq[missing] = qu[missing] = uu[missing] = np.nan


def _matrix(source: MapFile, read: dict[str, Floats], *, inverse: bool) -> Floats:
    """The rows II, QQ, QU and UU, from the elements of a covariance or of its `inverse`."""
    zero = np.zeros_like(read["QQ"])
    ii, qq, uu = read.get("II", zero + 1), read["QQ"], read["UU"]
    iq, iu, qu = (read.get(element, zero).copy() for element in ("IQ", "IU", "QU"))
    if inverse:
        # The Schur complement: what is known of Q and U, whatever I is.
        a, b = np.nan_to_num(iq / ii), np.nan_to_num(iu / ii)
        qq, qu, uu = qq - a * iq, qu - a * iu, uu - b * iu
        qq, uu = np.where(qq > 0, qq, np.nan), np.where(uu > 0, uu, np.nan)
    _check_definite(source, qq, qu, uu)
    if inverse:
        qq, qu, uu = np.array([uu, -qu, qq]) / (qq * uu - qu**2)
        ii = 1 / ii + np.nan_to_num(a * a * qq + 2 * a * b * qu + b * b * uu)
    if "QU" in read and source.stokes != "I":
        qu = qu * sign_of_u([source])
    return np.array([ii, qq, qu, uu])


def read_variance(
    source: MapFile,
    pixels: Ints,
    *,
    kind: Kind,
    sigma0: float | Sequence[float] | None = None,
    pol_ratio: float | None = None,
) -> Floats:
    """The variance of the source's Stokes parameters at sorted RING `pixels`: (rows, pixels).

    For hits it is sigma0²/hits, with `sigma0` in `source.unit`, or in µK if that is None. A second
    `sigma0` is that of Q and U.
    """
    if kind == "hits" and sigma0 is None:
        raise InputError(f"{source} holds hits. Set {source.key}sigma0 to the rms of one hit.")
    sigmas = np.atleast_1d(sigma0 or 1.0).tolist()
    columns, inverse = _columns(source, kind), kind in _INVERSE
    read = {name: _read(source, name, c, pixels, kind, sigmas) for name, c in columns.items()}
    if "QQ" not in read:
        ratio = pol_ratio or (sigmas[1] / sigmas[0] if len(sigmas) > 1 else NoiseModel.pol_ratio)
        variance = stokes_variance(source.stokes, read["II"] ** (-1 if inverse else 1), ratio)
    elif pol_ratio is not None and source.stokes != "I":
        raise InputError(f"{source} has its own QQ and UU. Remove {source.key}pol_ratio.")
    else:
        rows = {"I": [0], "QU": [1, 2, 3], "IQU": [0, 1, 2, 3]}[source.stokes]
        variance = _matrix(source, read, inverse=inverse)[rows]
    # A weight that was made from UNSEEN is next to nothing, and not flagged.
    polarised = slice(1 if "I" in source.stokes else 0, None)
    variance[polarised, scaled_unseen(variance[polarised]).any(axis=0)] = np.nan
    variance[scaled_unseen(variance)] = np.nan
    return variance


def _most_hits(source: MapFile, column: Column) -> float:
    """The largest value in the whole file, which is read in pieces."""
    size, most = 12 * source.nside**2, 0.0
    for first in range(0, size, PIXELS_AT_ONCE):
        pixels = np.arange(first, min(first + PIXELS_AT_ONCE, size))
        most = np.nanmax(source.read(column, pixels, nested=source.nested), initial=most)
    if not most:
        raise InputError(f"{source} has no hits. Check {source.key}file and {source.key}column.")
    return float(most)


def read_relative_hits(
    source: MapFile,
    nside: int,
    pixels: Ints,
    *,
    uk_arcmin: float,
    pol_ratio: float = NoiseModel.pol_ratio,
) -> Floats:
    """As `read_variance`, for hits whose largest value in the file has the depth `uk_arcmin`.

    Hits count as a density, so `nside` need not be the file's: a coarser pixel takes their mean.
    """
    columns = _columns(source, "hits")
    if "QQ" in columns:
        raise InputError(
            f"{source} has its own QQ and UU, which {source.key}uk_arcmin would ignore. Give "
            f"{source.key}sigma0 in its place, or set {source.key}column to the hits."
        )
    column = columns["II"]
    _check_kind(source, column, "hits")
    most = _most_hits(source, column) if len(pixels) else 1.0

    def relative(pixels: Ints, *, nested: bool) -> Floats:
        hits = _positive(source, source.read(column, pixels, nested=nested), "hits")
        return np.where(np.isnan(hits), 0.0, hits / most)

    weight = source.resampled(relative, nside, pixels, lambda fine: fine.mean(axis=1))
    variance = white_variance(nside, uk_arcmin) / np.where(weight > 0, weight, np.nan)
    return stokes_variance(source.stokes, variance, pol_ratio)
