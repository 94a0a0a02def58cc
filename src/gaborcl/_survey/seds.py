"""How bright a foreground is in a channel, in thermodynamic units."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from gaborcl._errors import InputError
from gaborcl._types import Floats

Sed = Literal["power_law", "greybody"]
_KELVIN_PER_GHZ = 0.04799243073  # h/k
_CMB_KELVIN = 2.7255
# No CMB is seen above this, so such a number is in another unit.
HIGHEST_GHZ = 5000.0
# Steps in ln ν. Over the first, the trapezoid rule errs by 0.1% of the dust's power in a top-hat
# at 280 GHz. A table's wider steps are cut into the second.
_WIDEST_STEP, _FINE_STEP = 0.04, 0.005
# Over this range of ln ν, a polynomial through so many nodes follows ν^±4 to one part in 10⁹.
_PANEL, _NODES = 0.5, 10


def thermodynamic_per_rj(ghz: Floats) -> Floats:
    """g = (eˣ − 1)²/(x²eˣ), which turns a Rayleigh–Jeans temperature into a thermodynamic one."""
    half = _KELVIN_PER_GHZ * ghz / _CMB_KELVIN / 2
    return (np.sinh(half) / half) ** 2


def rj_temperature(sed: Sed, ghz: Floats, index: Floats, kelvin: Floats) -> Floats:
    """ν^index for a power law and ν^(1 + index)/(eˣ − 1) for a greybody, in any unit."""
    if sed == "power_law":
        return ghz**index
    return ghz ** (1 + index) / np.expm1(_KELVIN_PER_GHZ * ghz / kelvin)


def trapezoid_widths(ghz: Floats) -> Floats:
    """The dν of each increasing frequency under the trapezoid rule, or 1 if it is alone."""
    if len(ghz) == 1:
        return np.ones(1)
    return (np.diff(ghz, prepend=ghz[:1]) + np.diff(ghz, append=ghz[-1:])) / 2


def _few_nodes(ghz: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """At most `_NODES` frequencies and weights with the same Σ w P(ln ν) as these, for every
    polynomial P of a lower degree than that.
    """
    if len(ghz) <= _NODES:
        return ghz, weights
    log_ghz = np.log(ghz)
    middle, half = (log_ghz[-1] + log_ghz[0]) / 2, (log_ghz[-1] - log_ghz[0]) / 2
    moments = weights @ chebvander((log_ghz - middle) / half, _NODES - 1)
    nodes = chebpts1(_NODES)
    node_weights = np.linalg.solve(chebvander(nodes, _NODES - 1).T, moments)
    return np.exp(middle + half * nodes), node_weights


@dataclass(frozen=True)
class Passband:
    """A channel's response to intensity, `weights` in any unit, at increasing frequencies that are
    close enough for the trapezoid rule.
    """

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
        if (ghz > HIGHEST_GHZ).any():
            raise InputError(f"A frequency of {ghz.max():g} GHz sees no CMB. Give it in GHz.")
        if self._rj_weights().sum() <= 0:
            raise InputError("A band-pass has no weight. Give it positive weights.")

    @classmethod
    def at(cls, ghz: float) -> "Passband":
        """One frequency."""
        return cls(np.array([ghz]), np.ones(1))

    @classmethod
    def tabulated(cls, ghz: Floats, weights: Floats) -> "Passband":
        """The straight lines between the rows of a table, however far apart those are."""
        steps = np.diff(np.log(ghz))
        pieces = np.where(steps > _WIDEST_STEP, np.ceil(steps / _FINE_STEP), 1)
        place_of_row = np.append(0, pieces.cumsum())
        places = np.arange(place_of_row[-1] + 1)
        return cls(np.interp(places, place_of_row, ghz), np.interp(places, place_of_row, weights))

    def shifted(self, ghz: float) -> "Passband":
        return Passband(self.frequencies_ghz + ghz, self.weights)

    def _rj_weights(self) -> Floats:
        """b ν² dν, by the trapezoid rule."""
        ghz = self.frequencies_ghz
        return self.weights * ghz**2 * trapezoid_widths(ghz)

    @property
    def response(self) -> Floats:
        """The thermodynamic temperature that the channel reads, for a unit of Rayleigh–Jeans
        temperature at each of its frequencies: b ν² dν over ∫b ν²/g dν.
        """
        weights = self._rj_weights()
        return weights / (weights / thermodynamic_per_rj(self.frequencies_ghz)).sum()

    @cached_property
    def quadrature(self) -> tuple[Floats, Floats]:
        """A few frequencies, and a `response` at each, that see any smooth spectrum as all of them
        do. A fit then costs the same for any number of rows.
        """
        ghz = self.frequencies_ghz
        panel = np.log(ghz / ghz[0]) // _PANEL
        starts = np.flatnonzero(np.diff(panel)) + 1
        panels = map(_few_nodes, np.split(ghz, starts), np.split(self.response, starts))
        nodes, response = zip(*panels, strict=True)
        return np.concatenate(nodes), np.concatenate(response)

    @property
    def mean_ghz(self) -> float:
        """The mean frequency under its weights."""
        weights = self.weights * trapezoid_widths(self.frequencies_ghz)
        return float(np.average(self.frequencies_ghz, weights=weights))


def brightness(
    sed: Sed, passband: Passband, pivot_ghz: float, index: Floats, kelvin: Floats
) -> tuple[Floats, Floats]:
    """f, the channel's thermodynamic temperature over that at the pivot, and ∂ln f/∂index, which
    is ln(ν/pivot) for one frequency. Both have the shape of `index` and `kelvin`.
    """
    ghz, response = passband.quadrature
    pivot = np.array(pivot_ghz, float)
    at_pivot = rj_temperature(sed, pivot, index, kelvin) * thermodynamic_per_rj(pivot)
    seen = response * rj_temperature(sed, ghz, index[..., None], kelvin[..., None])
    total = seen.sum(axis=-1)
    return total / at_pivot, seen @ np.log(ghz / pivot) / total
