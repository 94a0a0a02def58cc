"""What a spectrum must satisfy, from a file or from Python. `cl` maps names to C_ℓ in µK²."""

from collections.abc import Mapping

import numpy as np

from gaborcl._errors import InputError
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.fields import SPECTRA
from gaborcl._types import Floats, Ints

# For TT and for EE: the multipoles to look at, the CMB's slope of D_ℓ there, and a generous range
# of D_ℓ in µK² for the lowest 30 of them. The wrong kind tilts it by ℓ^±2.
_LOW = {"TT": (2, 100, 0.0, 50, 3e4), "EE": (30, 100, 3.0, 0.01, 2.0)}
_STEEP = 1.4
# The wrong unit scales a spectrum by 1e6 or more. The CMB's peak D_ℓ, and the range accepted:
_PEAKS = {"TT": (5700, 0.1, 1e7), "EE": (40, 1e-4, 1e5)}
# Files hold five digits or so, and a full correlation may be rounded past 1.
_ROUNDING = 1e-3


def physical(cl: Mapping[str, Floats], stokes: str, lmax: int, name: str, cure: str) -> Floats:
    """(spectra, ℓ), with zeros for those left out, to `lmax` and as far as a sky can have them."""
    size = len(next(iter(cl.values())))
    spectra = {pair: cl.get(pair, np.zeros(size)) for pair in SPECTRA[stokes]}
    fields = [pair[0] for pair in spectra if pair[0] == pair[1]]
    faults = {f"negative {'power' if stokes == 'I' else x * 2}": spectra[x * 2] < 0 for x in fields}
    correlation = np.zeros((size, len(fields), len(fields))) + np.eye(len(fields))
    for pair, values in spectra.items():
        x, y = pair[0], pair[1]
        if x != y:
            limit = np.sqrt(np.abs(spectra[x * 2] * spectra[y * 2]))
            faults[f"{x}{y}² above {x}{x}·{y}{y}"] = np.abs(values) > (1 + _ROUNDING) * limit
            spectra[x + y] = values = values.clip(-limit, limit)
            correlation[:, fields.index(y), fields.index(x)] = values / np.where(limit, limit, 1)
    least = np.linalg.eigvalsh(correlation)[:, 0]
    faults["cross-spectra that no sky has together"] = least < -_ROUNDING
    for fault, where in faults.items():
        for ell in np.flatnonzero(where)[:1]:
            if ell <= lmax:
                raise InputError(f"{name} has {fault} at ℓ = {ell}. {cure}")
            size = min(size, ell)
    return np.array(list(spectra.values()))[:, :size]


def _judged(cl: Mapping[str, Floats]) -> tuple[str, Floats]:
    """The spectrum to judge by, and its D_ℓ."""
    pair = "TT" if "TT" in cl and ("EE" not in cl or cl["TT"].any()) else "EE"
    return pair, cl[pair] * dl_per_cl(len(cl[pair]) - 1)


def _low_slope(dl: Floats, pair: str) -> tuple[float, Ints]:
    """The slope of ln D_ℓ over the multipoles that `pair` is judged on, or NaN; and those."""
    first, last, *_ = _LOW[pair]
    ell = first + np.flatnonzero(dl[first : last + 1] > 0)
    if len(ell) < 3:
        return np.nan, ell
    return np.polyfit(np.log(ell + 0.5), np.log(dl[ell]), 1, w=ell**-0.5)[0], ell


def looks_like_ee(dl: Floats) -> bool:
    """Whether a D_ℓ in µK² has the level and the rise of the CMB's EE at low ℓ."""
    *_, usual, lowest, highest = _LOW["EE"]
    slope, ell = _low_slope(dl, "EE")
    return bool(abs(slope - usual) < _STEEP and lowest < np.median(dl[ell][:30]) < highest)


def likely_kind(cl: Mapping[str, Floats], kind: str) -> str:
    """The `kind` that the values were read as, or the other if that alone makes them the CMB."""
    pair, dl = _judged(cl)
    _, last, usual, lowest, highest = _LOW[pair]
    slope, ell = _low_slope(dl, pair)
    if np.isnan(slope):
        return kind
    other, sign = ("cl", 1) if kind == "dl" else ("dl", -1)
    level = np.median((dl[ell] * dl_per_cl(last)[ell] ** sign)[:30])
    return other if -sign * (slope - usual) > _STEEP and lowest < level < highest else kind


def check_level(cl: Mapping[str, Floats], name: str, cure: str) -> None:
    """Refuse a spectrum so far from the CMB's that its unit must be wrong."""
    pair, dl = _judged(cl)
    usual, lowest, highest = _PEAKS[pair]
    peak = dl[:1001].max()
    if not lowest < peak < highest and (pair == "TT" or peak):
        raise InputError(
            f"{name} gives a peak D_ℓ of {peak:.2g} µK² in {pair}, where the CMB has about "
            f"{usual}. {cure}"
        )
