"""The weight that each input gives to the pixels, and the terms of a pseudo-coefficient."""

from dataclasses import dataclass

import numpy as np

from gaborcl._sphere.geometry import Geometry
from gaborcl._sphere.jet import Jet, radial_jet
from gaborcl._survey.windows import FixedWindow, TopHat, profile, radius
from gaborcl._types import Complexes, Floats, Ints

# In pixels: kinks in a window are smoothed over this σ, on a grid of this step.
_KINK_SIGMA, _KINK_STEP = 1.5, 1 / 16


@dataclass(frozen=True)
class Weight:
    """A window about the patch's centre, times the mask and some of the survey's `weight_maps`.

    With `rim_deg` it is smooth: it falls to zero over that width inside the rim, its weight maps
    stand in for the mask, and it has derivatives.
    """

    shape: FixedWindow
    rim_deg: float | None = None
    weight_maps: tuple[int, ...] = ()

    @property
    def flat(self) -> bool:
        """Whether the part that depends on θ alone is 1 everywhere."""
        return isinstance(self.shape, TopHat) and not self.shape.taper_deg and not self.rim_deg

    def radial(self, geometry: Geometry, theta: Floats) -> Jet:
        """The part that depends on θ alone. Its derivatives are zero unless it is smooth."""
        if self.rim_deg is None:
            return Jet(profile(self.shape, theta), *np.zeros((2, len(theta))))
        rim, step = radius(self.shape), _KINK_STEP * geometry.pixel_size
        sigma, reach = step * _KINK_SIGMA / _KINK_STEP, int(7 * _KINK_SIGMA / _KINK_STEP)
        grid = step * np.arange(-reach, rim / step + reach + 2)
        samples, u = profile(self.shape, np.minimum(abs(grid), rim)), grid[: 2 * reach + 1] / sigma
        bell = np.exp(-0.5 * u**2) / np.exp(-0.5 * u**2).sum()
        kernels = (bell, -u * bell / sigma, (u**2 - 1) * bell / sigma**2)
        derivatives = (np.convolve(samples, kernel, "valid") for kernel in kernels)
        jet = radial_jet(theta, *(np.interp(theta, grid[reach:-reach], x) for x in derivatives))
        if self.rim_deg == 0:
            return jet
        width = np.radians(self.rim_deg)
        inward = radial_jet(theta, (rim - theta) / width, 0 * theta - 1 / width, 0 * theta)
        return jet * inward.ramp()


@dataclass(frozen=True)
class InputWindows:
    """One component's windows in one patch: input i is measured through `weights[window_of[i]]`."""

    weights: tuple[Weight, ...]
    window_of: Ints

    @classmethod
    def single(cls, window: FixedWindow, inputs: int) -> "InputWindows":
        """The same window for every input."""
        return cls((Weight(window),), np.zeros(inputs, np.int64))

    @property
    def key(self) -> tuple[object, ...]:
        """Equal for windows that are the same in the patch's frame, but for their weight maps."""
        return (*((w.shape, w.rim_deg) for w in self.weights), self.window_of.tobytes())


def pure_terms(jet: Jet) -> dict[int, Complexes]:
    """By spin s, the weights whose spin-s transforms of Q + iU add up to a pure B mode.

    Putting W inside ð² in W ð²Y gives W ð²Y + 2 ðW ðY + ð²W Y, which no E mode can reach.
    """
    return {2: jet.value, 1: 2 * jet.first.conj(), 0: jet.second.conj()}


def term_factor(field_spin: int, spin: int, ells: Ints) -> Floats:
    """The factor of a field's term of spin s: each ð that acts on W, not Y, loses one of ℓ."""
    squares = [(ells + s + 1.0) * (ells - s) for s in range(spin, field_spin)]
    return np.prod([np.ones(len(ells)), *squares], axis=0) ** -0.5
