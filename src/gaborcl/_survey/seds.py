"""How bright a foreground is in a channel, in thermodynamic units."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gaborcl._errors import InputError
from gaborcl._types import Floats

Sed = Literal["power_law", "greybody"]
_KELVIN_PER_GHZ = 0.04799243073  # h/k
_CMB_KELVIN = 2.7255
# No CMB is seen above this, so such a number is in another unit.
_HIGHEST_GHZ = 5000.0


def thermodynamic_per_rj(ghz: Floats) -> Floats:
    """g = (eˣ − 1)²/(x²eˣ), which turns a Rayleigh–Jeans temperature into a thermodynamic one."""
    half = _KELVIN_PER_GHZ * ghz / _CMB_KELVIN / 2
    return np.asarray((np.sinh(half) / half) ** 2)


def rj_temperature(sed: Sed, ghz: Floats, index: Floats, kelvin: Floats) -> Floats:
    """ν^index for a power law and ν^(1 + index)/(eˣ − 1) for a greybody, in any unit."""
    if sed == "power_law":
        return np.asarray(ghz**index)
    return np.asarray(ghz ** (1 + index) / np.expm1(_KELVIN_PER_GHZ * ghz / kelvin))


@dataclass(frozen=True)
class Passband:
    """A channel's response to intensity, `weights` in any unit, at increasing frequencies."""

    frequencies_ghz: Floats
    weights: Floats

    def __post_init__(self) -> None:
        ghz, weights = np.array(self.frequencies_ghz, float), np.array(self.weights, float)
        object.__setattr__(self, "frequencies_ghz", ghz)
        object.__setattr__(self, "weights", weights)
        if ghz.ndim != 1 or ghz.shape != weights.shape or not np.isfinite([ghz, weights]).all():
            raise InputError("A band-pass needs one finite weight at each frequency.")
        if (ghz <= 0).any() or (np.diff(ghz) <= 0).any():
            raise InputError("A band-pass's frequencies must be positive and increase.")
        if (ghz > _HIGHEST_GHZ).any():
            raise InputError(f"A frequency of {ghz.max():g} GHz sees no CMB. Give it in GHz.")
        if self._rj_weights().sum() <= 0:
            raise InputError("A band-pass has no weight. Give it positive weights.")

    @classmethod
    def at(cls, ghz: float) -> "Passband":
        """One frequency."""
        return cls(np.array([ghz]), np.ones(1))

    def _rj_weights(self) -> Floats:
        """b ν² dν, by the trapezoid rule."""
        ghz = self.frequencies_ghz
        steps = np.diff(ghz, prepend=ghz[:1]) + np.diff(ghz, append=ghz[-1:])
        return np.asarray(self.weights * ghz**2 * (steps / 2 if len(ghz) > 1 else 1))

    @property
    def response(self) -> Floats:
        """The thermodynamic temperature that the channel reads, for a unit of Rayleigh–Jeans
        temperature at each of its frequencies: b ν² dν over ∫b ν²/g dν.
        """
        weights = self._rj_weights()
        return np.asarray(weights / (weights / thermodynamic_per_rj(self.frequencies_ghz)).sum())

    @property
    def effective_ghz(self) -> float:
        """The mean frequency at which it sees the CMB."""
        ghz = self.frequencies_ghz
        return float(self.response / thermodynamic_per_rj(ghz) @ ghz)


def brightness(
    sed: Sed, passband: Passband, pivot_ghz: float, index: Floats, kelvin: Floats
) -> tuple[Floats, Floats]:
    """f, the channel's thermodynamic temperature over that at the pivot, and ∂ln f/∂index, which
    is ln(ν/pivot) for one frequency. Both have the shape of `index` and `kelvin`.
    """
    ghz, pivot = passband.frequencies_ghz, np.array(pivot_ghz, float)
    at_pivot = rj_temperature(sed, pivot, index, kelvin) * thermodynamic_per_rj(pivot)
    seen = passband.response * rj_temperature(sed, ghz, index[..., None], kelvin[..., None])
    total = seen.sum(axis=-1)
    return total / at_pivot, seen @ np.log(ghz / pivot) / total
