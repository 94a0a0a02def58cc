"""Spectra and beams that stop early, continued to the band limit that a map's pixels have.

Power above the bins leaks into them, so it must be in the model. Its amplitude is fitted, and a
smooth guess at its shape is enough.
"""

import numpy as np

from gaborcl._errors import log
from gaborcl._survey.fields import SPECTRA
from gaborcl._types import Floats

# In ln ℓ, over what a slope and a correlation are forgotten: the acoustic peaks soon turn them.
_SLOPE_MEMORY = 0.5
_CORRELATION_MEMORY = 0.1


def _tail(last: int) -> Floats:
    """The multipoles whose trend is continued."""
    return np.arange(max(2, last - max(2, last // 10)), last + 1)


def _continued_power(cl: Floats, ell: Floats) -> Floats:
    """C_ℓ at `ell`, whose D_ℓ leaves `cl` at its last slope and levels off."""
    tail = _tail(last := len(cl) - 1)
    dl = cl[tail] * tail * (tail + 1)
    if len(tail) < 2 or not (dl > 0).all():
        return dl.mean() / (ell * (ell + 1.0))
    slope, level = np.polyfit(np.log(tail / last), np.log(dl), 1)
    x = np.log(ell / last)
    # A steep fall is damping, which goes on.
    growth = slope * x if slope < -3 else min(slope, 4) * x / (1 + x / _SLOPE_MEMORY)
    return np.exp(level + growth) / (ell * (ell + 1.0))


def extend_spectrum(cl: Floats, stokes: str, lmax: int, name: str | None) -> Floats:
    """`cl` (spectra, ℓ) cut or continued to `lmax`, with a notice if it has a `name`.

    Zeros at its end count as missing.
    """
    last = int(np.flatnonzero(cl.any(axis=0)).max(initial=2))
    if last >= lmax:
        return cl[:, : lmax + 1]
    if name:
        log.warning(
            "%s stops at ℓ = %d, but the map has power up to ℓ = %d, so it is continued smoothly.",
            *(name, last, lmax),
        )
    ell = np.arange(last + 1, lmax + 1)
    known = dict(zip(SPECTRA[stokes], cl[:, : last + 1], strict=True))
    auto = {x: _continued_power(known[x * 2], ell) for x in "TEB" if x * 2 in known}
    added = []
    for pair, values in known.items():
        x, y = pair[0], pair[1]
        limit = np.sqrt(known[x * 2][-1] * known[y * 2][-1])
        correlation = (values[-1] / limit if limit else 0) * (last / ell) ** (
            1 / _CORRELATION_MEMORY
        )
        added.append(auto[x] if x == y else correlation * np.sqrt(auto[x] * auto[y]))
    return np.hstack([cl[:, : last + 1], added])


def extend_beam(beam: Floats, lmax: int, name: str | None) -> Floats:
    """`beam` (rows, ℓ) cut or continued as a Gaussian to `lmax`; a `name` gets a notice."""
    if (last := beam.shape[1] - 1) >= lmax:
        return beam[:, : lmax + 1]
    if name:
        log.warning(
            "%s stops at ℓ = %d, but the map has power up to ℓ = %d, so it is continued as a "
            "Gaussian.",
            *(name, last, lmax),
        )
    tail, ell = _tail(last), np.arange(last + 1.0, lmax + 1)
    added = np.zeros((len(beam), len(ell)))
    for row, values in zip(added, beam[:, tail], strict=True):
        if len(tail) > 1 and (values > 0).all():
            slope = min(0, np.polyfit(tail * (tail + 1.0), np.log(values), 1)[0])
            row[:] = values[-1] * np.exp(slope * (ell * (ell + 1) - last * (last + 1)))
    return np.hstack([beam, added])
