"""The choice of input multipoles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaborcl._errors import InputError
from gaborcl._survey.bands import Bins
from gaborcl._survey.windows import Adaptive, Patch, kernel_width
from gaborcl._types import Floats, Ints

_PER_WIDTH = 1.5
_PER_WIDTH_ADAPTIVE = 1.8
_NEGLIGIBLE_POWER = 1e-10


def input_spacing(patches: Sequence[Patch]) -> float:
    """The paper's spacing, Δℓ_kern/1.5, for the window whose kernel is widest."""
    return max(
        1.0,
        *(
            kernel_width(w) / (_PER_WIDTH_ADAPTIVE if isinstance(w, Adaptive) else _PER_WIDTH)
            for w in {patch.window for patch in patches}
        ),
    )


@dataclass(frozen=True, kw_only=True)
class InputChoice:
    """What the user fixed of the input multipoles."""

    count: int | None = None
    lmin: int | None = None
    lmax: int | None = None
    ells: Sequence[int] | Ints | None = None


def choose_inputs(patches: Sequence[Patch], bins: Bins, power: Floats, fixed: InputChoice) -> Ints:
    """The user's multipoles, or else evenly spaced ones.

    By default they cover the bins and a kernel's width on either side, for as long as `power`,
    the spectrum of the map's signal and noise, is not negligible.
    """
    if fixed.ells is not None:
        return check_inputs(fixed.ells, len(power) - 1)
    spacing = input_spacing(patches)
    count = fixed.count
    lmin = fixed.lmin
    lmax = fixed.lmax
    margin = _PER_WIDTH * spacing
    last_seen = int(np.flatnonzero(power >= _NEGLIGIBLE_POWER * power.max())[-1])
    low = max(2, bins.edges[0] - margin) if lmin is None else lmin
    high = min(last_seen, bins.edges[-1] - 1 + margin) if lmax is None else lmax
    count = count or max(1, round((high - low) / spacing))
    if count > high - low + 1:
        raise InputError(
            f"{count} inputs do not fit in ℓ = {low:.0f} to {high:.0f}, the range with signal or "
            "noise. Lower inputs.count, or widen inputs.lmin and inputs.lmax."
        )
    # An end that the user did not fix lies half a step inside the range.
    start, end = (0.5 if limit is None else 0.0 for limit in (lmin, lmax))
    step = max(1.0, (high - low) / max(count - 1 + start + end, 1))
    first = min(low + start * step, high - (count - 1) * step)
    return np.asarray(np.floor(first + step * np.arange(count) + 0.5), dtype=np.int64)


def check_inputs(ells: Sequence[int] | Ints, lmax: int) -> Ints:
    """The user's input multipoles, sorted."""
    values = np.sort(np.asarray(ells))
    whole = values.ndim == 1 and len(values) > 0 and (values == values.round()).all()
    if not whole or values[0] < 2 or values[-1] > lmax or (np.diff(values) == 0).any():
        raise InputError(f"inputs must be distinct whole multipoles from 2 to lmax = {lmax}.")
    return values.astype(np.int64)
