"""The transforms of a small patch in the frame of its centre.

In the map's frame, a patch far from the poles has every order m, and its rings hold many times its
pixels. In its own it has few orders. No spectrum depends on the frame.
"""

from typing import Any

import ducc0
import numpy as np

from gaborcl._sphere import directions
from gaborcl._sphere.geometry import Geometry
from gaborcl._sphere.transform import Transform, alm_layout
from gaborcl._types import Complexes, Floats, Ints

# Of ducc0's non-uniform FFT, by the bytes of a real number.
_ACCURACY = {4: 1e-5, 8: 1e-8}
# A weight's harmonics reach twice the band limit. It pays to turn a patch if they are so many in
# the map's frame, and so many times fewer in its own.
_MANY_HARMONICS, _LEAST_GAIN = 1.5e7, 4


def is_worth_turning(lmax: int, orders: float, radius: float) -> bool:
    """For a patch that has so many `orders` in the map's frame."""
    own_orders = lmax * np.sin(min(radius, np.pi / 2))
    return bool(4 * lmax * orders > _MANY_HARMONICS and orders > _LEAST_GAIN * own_orders)


class TurnedTransform(Transform):
    """Its maps are in the map's frame, and its coefficients in the frame whose rows are `axes`."""

    def __init__(self, geometry: Geometry, pixels: Ints, axes: Floats) -> None:
        self.areas, vectors = geometry.areas(pixels), geometry.vectors(pixels)
        theta = directions.angle_between(vectors, axes[2])
        self._places = np.stack([theta, directions.azimuth(vectors, axes)], axis=1)
        self._phase = directions.frame_phase(vectors, axes)
        self._widest = float(np.sin(theta).max())

    def mmax(self, lmax: int) -> int:
        return min(lmax, int(directions.m_cut(lmax * self._widest)))

    def _options(self, alm: Complexes, spin: int) -> dict[str, Any]:
        return {
            "alm": alm.reshape(len(alm), -1),
            "spin": spin,
            "mode": "GRAD_ONLY" if spin and len(alm) == 1 else "STANDARD",
            "loc": self._places,
            "epsilon": _ACCURACY[alm.real.itemsize],
            **alm_layout(alm.shape[1] - 1, alm.shape[2] - 1),
        }

    def _fill(self, alm: Complexes, values: Complexes, spin: int) -> None:
        if spin:
            values = -self.areas * self._phase.conj() ** spin * values
            maps = np.array([values.real, values.imag], alm.real.dtype)
        else:
            maps = np.array([self.areas * values.real], alm.real.dtype)
        ducc0.sht.adjoint_synthesis_general(map=maps, **self._options(alm, spin))

    def synthesise(self, alm: Complexes, spin: int = 0) -> Complexes:
        maps = ducc0.sht.synthesis_general(**self._options(np.ascontiguousarray(alm), spin))
        if not spin:
            return maps[0]
        return (-(maps[0] + 1j * maps[1]) * self._phase**spin).astype(alm.dtype)
