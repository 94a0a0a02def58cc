"""Smooth weights with their first two spin derivatives, which pure B modes need."""

from dataclasses import dataclass

import numpy as np

from gaborcl._sphere.transform import Transform
from gaborcl._types import Complexes, Floats, Ints

# A Gaussian's harmonics are below 1e-4 beyond this ℓσ.
_GAUSSIAN_REACH = 4.3


@dataclass(frozen=True)
class Jet:
    """A real function W on some pixels, with ðW and ð²W."""

    value: Floats
    first: Complexes
    second: Complexes

    def __mul__(self, other: "Jet") -> "Jet":
        return Jet(
            self.value * other.value,
            self.value * other.first + self.first * other.value,
            self.value * other.second + 2 * self.first * other.first + self.second * other.value,
        )

    def __getitem__(self, index: Ints | slice) -> "Jet":
        return Jet(self.value[index], self.first[index], self.second[index])

    def in_single(self) -> "Jet":
        derivatives = (x.astype(np.complex64) for x in (self.first, self.second))
        return Jet(self.value.astype(np.float32), *derivatives)

    def in_double(self) -> "Jet":
        derivatives = (np.asarray(x, complex) for x in (self.first, self.second))
        return Jet(np.asarray(self.value, float), *derivatives)

    def linear(self, slope: float, offset: float) -> "Jet":
        """slope·W + offset."""
        return Jet(slope * self.value + offset, slope * self.first, slope * self.second)

    def ramp(self) -> "Jet":
        """x − sin(2πx)/2π of x = W: it goes from 0 to 1, with no slope or curvature at either."""
        angle = 2 * np.pi * np.clip(self.value, 0, 1)
        slope, curvature = 1 - np.cos(angle), 2 * np.pi * np.sin(angle)
        return Jet(
            (angle - np.sin(angle)) / (2 * np.pi),
            slope * self.first,
            slope * self.second + curvature * self.first**2,
        )

    def turned(self, phase: Complexes) -> "Jet":
        """The same function in a frame where spin 1 gains `phase`."""
        return Jet(self.value, self.first * phase, self.second * phase**2)


def radial_jet(theta: Floats, value: Floats, slope: Floats, curvature: Floats) -> Jet:
    """A function of θ alone, from its derivatives in θ, in the frame of its centre."""
    return Jet(value, -slope, curvature - slope / np.tan(np.clip(theta, 1e-9, np.pi - 1e-9)))


def _smoothed_harmonics(transform: Transform, values: Floats, sigma: float, lmax: int) -> Complexes:
    ell = np.arange(max(2, min(lmax, int(_GAUSSIAN_REACH / sigma))) + 1)
    alm = transform.analyse(values, int(ell[-1]))
    alm *= np.exp(-0.5 * ell * (ell + 1) * sigma**2)
    return alm


def smoothed(transform: Transform, values: Floats, sigma: float, lmax: int) -> Floats:
    """A map smoothed by a Gaussian."""
    return transform.synthesise(_smoothed_harmonics(transform, values, sigma, lmax))


def smoothed_jet(transform: Transform, values: Floats, sigma: float, lmax: int) -> Jet:
    """The same with its derivatives. It is a sum of harmonics, so they are exact."""
    alm = _smoothed_harmonics(transform, values, sigma, lmax)
    ell = np.arange(alm.shape[-1])
    once = alm * np.sqrt(ell * (ell + 1))
    twice = once * np.sqrt(np.maximum((ell + 2) * (ell - 1), 0))
    return Jet(*(transform.synthesise(x, spin) for spin, x in enumerate((alm, once, twice))))
