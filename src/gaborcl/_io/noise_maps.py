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
from gaborcl._io.map_file import PIXELS_AT_ONCE, STOKES_NAMES, MapFile, scaled_unseen, sign_of_u
from gaborcl._io.stored_column import Column
from gaborcl._sphere.geometry import Geometry
from gaborcl._survey.noise import NoiseModel, stokes_variance, white_variance
from gaborcl._types import Floats, Ints

NoiseKind = Literal["rms", "variance", "inverse_variance", "hits"]

_POWER = {"rms": 1, "variance": 2, "inverse_variance": -2, "hits": 1}
_INVERSE = {"inverse_variance", "hits"}
_WORDS = {
    "rms": "rms|sigma|stddev|serror",
    "variance": "cov|var|variance",
    "inverse_variance": "inv|ivar|invvar|invcov|weights?",
    "hits": "n?hits?|nobs",
}
# Each element's names in the upper triangle, then in the lower. WMAP numbers Q and U as 1 and 2.
_ELEMENTS = {
    "II": ["ii|tt"],
    "IQ": ["iq|tq", "qi|qt"],
    "IU": ["iu|tu", "ui|ut"],
    "QQ": ["qq|m11"],
    "QU": ["qu|m12", "uq|m21"],
    "UU": ["uu|m22"],
}
# Elements of a larger matrix. With numbers, nothing tells which of its rows are Q and U.
_MORE_NUMBERS = r"m[03-9]\d|m\d[03-9]"
_MORE_FIELDS = r"[itqu](v|s\d?)|(v|s\d?)[itqu]"
# How far the noise variances of Q and U can plausibly differ over most of a survey.
_MOST_UNEQUAL = 10
# Of the largest value, what smoothing leaves below zero; of QQ·UU, what rounding leaves of a
# determinant of zero.
_ROUNDING = 1e-6


def _with_kind(pair: str, kind: NoiseKind) -> str:
    """The pattern of an element's name, such as QU or QU_COV."""
    return f"({pair})({_WORDS[kind]})?|({_WORDS[kind]})({pair})"


def _patterns(element: str, kind: NoiseKind) -> list[str]:
    """The names that an element may have, the likeliest first."""
    patterns = [_with_kind(pair, kind) for pair in _ELEMENTS[element]]
    if element[0] == element[1]:
        single, word = {"I": "[it]?", "Q": "q", "U": "u"}[element[0]], _WORDS[kind]
        patterns[0] += f"|{single}({word})|({word}){single}"
    return patterns


def _is_named_like_a_map(source: MapFile) -> bool:
    names = source.names
    return len(find_columns(names, "|".join(STOKES_NAMES.values()))) == len(names) > 1


def _named(source: MapFile, kind: NoiseKind) -> dict[str, Column]:
    """The elements of the matrix that the column names show."""
    patterns = {element: _patterns(element, kind) for element in _ELEMENTS}
    if _is_named_like_a_map(source):
        source.notice(f"has columns named like a map's, read as the {kind} of each.")
        patterns = {name * 2: [pattern] for name, pattern in STOKES_NAMES.items()}
    named = {}
    for element, choices in patterns.items():
        found = next(filter(None, (find_columns(source.names, one) for one in choices)), [])
        if len(found) == 1:
            named[element] = source.file.columns[found[0]]
        elif found and element == "QU" and source.stokes != "I":
            raise _unclear(source, "has several columns that could be QU")
    return named


def _unclear(source: MapFile, problem: str) -> InputError:
    return InputError(
        f"{source} {problem}: it has {list_columns(source.names)}. Name them like II, QQ, QU and "
        f"UU, or set {source.key}column to one level for all."
    )


def _check_size(source: MapFile, kind: NoiseKind) -> None:
    """Refuse a matrix with more rows than are taken. A block of a covariance is one itself, but a
    block of its inverse would leave out the uncertainty of the other rows.
    """
    more = f"{_MORE_NUMBERS}|{_MORE_FIELDS}" if kind in _INVERSE else _MORE_NUMBERS
    if find_columns(source.names, _with_kind(more, kind)):
        raise _unclear(source, "holds a larger matrix than that of Q and U")


def _columns(source: MapFile, kind: NoiseKind) -> dict[str, Column]:
    """The elements that are needed. II alone is one level for every Stokes parameter."""
    if source.given_columns or len(source.names) == 1:
        return {"II": source.choose(next(iter(source.given_columns), None))}
    named = _named(source, kind)
    inverted = kind in _INVERSE
    # An inverse matrix gives even the variance of I only when it is inverted whole.
    whole = inverted and set(named) == set(_ELEMENTS)
    if whole or source.stokes != "I":
        _check_size(source, kind)
    if not (whole or (source.stokes != "I" and {"QQ", "QU", "UU"} & set(named))):
        return {"II": named.get("II") or source.choose(None)}
    needed = {"QQ", "UU", *(["II"] if "I" in source.stokes or "IQ" in named else [])}
    if lacking := sorted(needed - set(named)):
        raise _unclear(source, f"has no column that is plainly {lacking[0]}")
    used = {*needed, *(["QU"] if kind != "rms" else []), *(["IQ", "IU"] if inverted else [])}
    return {element: column for element, column in named.items() if element in used}


def _check_kind(source: MapFile, column: Column, kind: NoiseKind) -> None:
    """Refuse a column whose name or unit says that it holds something else."""
    for other, word in _WORDS.items():
        related = {kind, other} <= _INVERSE
        if other != kind and not related and find_columns([column.name], f"[iqut]*({word})"):
            raise InputError(
                f"{source}: column {column.name} holds {other}, but {source.key}kind is {kind}. "
                f"Correct that, or {source.key}column."
            )
    if column.is_weight and kind not in _INVERSE:
        source.refuse_content(f"marks column {column.name or 0} as a weight", -2)
    is_variance = units.microkelvin_squared(column.unit) and column.unit.lower() != "dimensionless"
    if kind == "hits" and is_variance:
        source.refuse_content(f"is in {column.unit}", 2)


def _positive(source: MapFile, values: Floats, kind: NoiseKind) -> Floats:
    """The values of a diagonal element, with NaN for zero."""
    if (values < -_ROUNDING * np.nanmax(values, initial=0)).any():
        raise InputError(
            f"{source} holds {np.nanmin(values):g}, but {kind} cannot be negative. "
            f"Check {source.key}file and {source.key}column."
        )
    return np.where(values > 0, values, np.nan)


def _read(
    source: MapFile,
    element: str,
    column: Column,
    pixels: Ints,
    kind: NoiseKind,
    sigma0: Sequence[float],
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


def _check_alike(source: MapFile, qq: Floats, uu: Floats) -> None:
    """healpy calls any three maps I, Q and U. If they are QQ, QU and UU, its "Q" is next to 0."""
    seen = np.isfinite(uu)
    ratio = np.median(np.nan_to_num(qq[seen]) / uu[seen]) if seen.any() else 1.0
    if not 1 / _MOST_UNEQUAL < ratio < _MOST_UNEQUAL:
        raise _unclear(source, "has columns named like a map's, whose Q and U are far from alike")


def _matrix(source: MapFile, read: dict[str, Floats], *, inverse: bool) -> Floats:
    """The rows II, QQ, QU and UU, from the elements of a covariance or of its `inverse`."""
    if _is_named_like_a_map(source):
        _check_alike(source, read["QQ"], read["UU"])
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
    kind: NoiseKind,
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
        polarised_names = "|".join(_patterns("QQ", kind) + _patterns("UU", kind))
        is_polarised = bool(find_columns([columns["II"].name], polarised_names))
        if is_polarised and source.stokes != "I" and pol_ratio is None and len(sigmas) == 1:
            source.notice(
                f"has {columns['II'].name} read as the level of I, so Q and U get {ratio:.3g} "
                f"times its rms. Set {source.key}pol_ratio to 1 if it is their own."
            )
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
    """The most for each unit of area in the whole file, which is read in pieces."""
    most = 0.0
    for pixels in source.file.pixel_runs(PIXELS_AT_ONCE):
        hits = source.read(column, pixels, nested=source.nested)
        most = np.nanmax(hits / source.geometry.areas(pixels), initial=most)
    if not most:
        raise InputError(f"{source} has no hits. Check {source.key}file and {source.key}column.")
    return float(most)


def read_relative_hits(
    source: MapFile,
    geometry: Geometry,
    pixels: Ints,
    *,
    uk_arcmin: float,
    pol_ratio: float = NoiseModel.pol_ratio,
) -> Floats:
    """As `read_variance`, for hits whose greatest density in the file has the depth `uk_arcmin`.

    Hits count as a density, so the `geometry` need not be the file's: a coarser pixel takes their
    mean.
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
        return np.where(np.isnan(hits), 0.0, hits / source.geometry.areas(pixels) / most)

    weight = source.resampled(relative, geometry, pixels, lambda fine: fine.mean(axis=1))
    variance = white_variance(geometry.areas(pixels), uk_arcmin) / np.where(
        weight > 0, weight, np.nan
    )
    return stokes_variance(source.stokes, variance, pol_ratio)
