"""The exact covariance between the pseudo-C_ℓ of two patches (appendix H).

Each patch has its own frame, with the x–z plane through both centres. There the real harmonics
√2 λ cos mφ and √2 λ sin mφ of one patch mix only with their own kind in the other.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import ducc0
import numpy as np

from gaborcl._progress import progress
from gaborcl._sphere import directions
from gaborcl._sphere.coupling import Coupling
from gaborcl._sphere.legendre import legendre
from gaborcl._sphere.transform import Transform, alm_layout
from gaborcl._survey.rings import RingPatch
from gaborcl._survey.survey import PatchView, Survey
from gaborcl._types import Floats

# Rotation coefficients below this add nothing that double precision could show.
_NEGLIGIBLE = 1e-12
# What falls below this fraction of an input's variance is left out.
_ROUNDING = 1e-15
# Keeps the rotation off the poles, where it is singular as a transform.
_MIN_ANGLE = 1e-9


def _rotation(m: int, mmax: int, lmax: int, separation: float) -> Floats:
    """d^ℓ_mm′ ± (−1)^m′ d^ℓ_m,−m′ at the separation, for real harmonics: (m′, cos and sin, ℓ).

    These are the two spin-m harmonics of a single point.
    """
    theta = np.array([np.clip(separation, _MIN_ANGLE, np.pi - _MIN_ANGLE)])
    leg = np.zeros((2 if m else 1, 1, mmax + 1), complex)
    leg[0] = 1
    alm = np.zeros((len(leg), mmax + 1, lmax + 1), complex)
    ducc0.sht.leg2alm(
        leg=leg,
        alm=alm.reshape(len(leg), -1),
        theta=theta,
        spin=m,
        mval=np.arange(mmax + 1, dtype=np.uint64),
        **alm_layout(mmax, lmax),
    )
    rotation = np.zeros((mmax + 1, 2, lmax + 1))
    if m:
        rotation[:, 0], rotation[:, 1] = -2 * alm[0].real, -2 * alm[1].imag
    else:
        rotation[:, 0] = np.sqrt(2) * alm[0].real
    rotation[0] /= np.sqrt(2)
    rotation[(m + 1) % 2 :: 2] *= -1
    return rotation * np.sqrt(4 * np.pi / (2 * np.arange(lmax + 1) + 1))


def _factored(h: Floats) -> tuple[Floats, Floats]:
    """h (inputs, ℓ′) as a product of low rank, without the first ℓ′, which miss the disc."""
    scale = np.maximum(np.linalg.norm(h, axis=1, keepdims=True), 1e-150)
    unit = h / scale
    unit = unit[:, np.argmax(np.abs(unit).max(axis=0) > _ROUNDING**0.5) :]
    values, vectors = np.linalg.eigh(unit @ unit.T)
    kept = vectors[:, values >= _ROUNDING * values[-1]]
    return scale * kept, kept.T @ unit


class TwoPatches:
    """Two unmasked patches with the same inputs, under a sky of spectrum `signal` (C_ℓ B_ℓ²)."""

    def __init__(self, a: RingPatch, b: RingPatch, signal: Floats) -> None:
        def rows(patch: RingPatch) -> list[tuple[Floats, Floats]]:
            return [_factored(mode.h()[0] * np.sqrt(signal[mode.m :])) for mode in patch.modes()]

        self._lmax, self._modes = a.lmax, 2.0 * a.ells + 1
        self._alike = a is b
        self._a = rows(a)
        self._b = self._a if self._alike else rows(b)

    def correlations(
        self, separation: float, *, half: bool = False
    ) -> Iterator[tuple[int, int, Floats]]:
        """m, m′ and ⟨ã^A_m ã^B_m′⟩: (cos and sin, inputs of A that see m, those of B that see m′).

        With `half`, only for m′ ≤ m.
        """
        for m, (left_a, right_a) in enumerate(
            progress(self._a, len(self._a), "pair covariance, m")
        ):
            rotation = _rotation(m, m if half else len(self._b) - 1, self._lmax, separation)
            for other in np.flatnonzero(np.abs(rotation).max(axis=(1, 2)) > _NEGLIGIBLE).tolist():
                left_b, right_b = self._b[other]
                shared = min(right_a.shape[1], right_b.shape[1])
                turned = right_b[:, -shared:] * rotation[other, :, None, -shared:]
                core = turned.reshape(-1, shared) @ right_a[:, -shared:].T
                yield m, other, left_a @ core.reshape(2, len(right_b), -1).mT @ left_b.T

    def normalised(self, total: Floats) -> Floats:
        """A sum over m and m′, times 2/(2ℓ+1)(2ℓ′+1)."""
        return 2 * total / np.outer(self._modes, self._modes)

    def covariance(self, separation: float) -> Floats:
        """M^S between the patches at `separation` radians: (inputs of A, inputs of B)."""
        total = np.zeros((len(self._modes),) * 2)
        for m, other, (cos, sin) in self.correlations(separation, half=self._alike):
            square = cos**2 + sin**2
            is_counted_twice = self._alike and m == other
            total[-len(cos) :, -cos.shape[1] :] += square / 2 if is_counted_twice else square
        return self.normalised(total + total.T if self._alike else total)


@dataclass(frozen=True)
class SharedPixels:
    """The pixels that two patches share, with each patch's weights on them."""

    transform: Transform
    in_a: Floats
    in_b: Floats

    @classmethod
    def of(cls, a: PatchView, b: PatchView) -> "SharedPixels | None":
        pixels, in_a, in_b = np.intersect1d(a.pixels, b.pixels, True, return_indices=True)
        return cls(Transform(a.geometry, pixels), in_a, in_b) if len(pixels) else None

    def white_covariance(
        self, a: PatchView, b: PatchView, coupling: Coupling, level: Floats
    ) -> Floats:
        """M^N = 2 Ξ(G^A G^B σ²Δ) between the patches, for σ²Δ = `level` on the shared pixels."""
        rows = (a.weights()[:, self.in_a], a.windows("T").window_of)
        columns = (b.weights()[:, self.in_b], b.windows("T").window_of)
        xi = coupling.white_covariance(self.transform, rows, columns, [level])
        return 2 * xi[0, 0]


def _pixel_harmonics(
    view: PatchView, index: Floats, axes: Floats, patch: RingPatch
) -> list[Floats]:
    """For each m, G Δ times the real harmonics at some pixels: (cos and sin, inputs, pixels)."""
    theta = np.clip(view.theta[index], _MIN_ANGLE, np.pi - _MIN_ANGLE)
    phi = directions.azimuth(view.vectors()[index], axes)
    weights = view.weights()[:, index][view.windows("T").window_of] * view.areas[index]
    harmonics = []
    for m in range(patch.reach[-1] + 1):
        seen = patch.reach >= m
        radial = legendre(np.array([m]), patch.ells[-1] + 1 - m, theta)[patch.ells[seen] - m, 0]
        angular = np.sqrt(2 if m else 1) * np.array([np.cos(m * phi), np.sin(m * phi)])
        harmonics.append(radial * weights[seen] * angular[:, None])
    return harmonics


def covariance_between_patches(survey: Survey, first: int, second: int) -> Floats:
    """M^S + M^N + M^X between two unmasked patches of one temperature map, for white noise.

    The result is (inputs of `first`, inputs of `second`), in µK⁴, before any dipole removal.
    """
    survey = replace(survey, remove_dipole=False)
    a, b = survey.view(first), survey.view(second)
    patches = [RingPatch.of(survey, patch) for patch in (first, second)]
    pair = TwoPatches(patches[0], patches[1], (survey.cl * survey.mean_beam_product)[0])
    separation = float(directions.angle_between(a.axes[2], b.axes[2]))
    shared = SharedPixels.of(a, b)
    if shared is None or not survey.channels[0].variance.any():
        return pair.covariance(separation)
    variance = survey.channels[0].variance[0, a.index][shared.in_a]
    normal = np.cross(a.axes[2], b.axes[2])
    y = normal / np.linalg.norm(normal) if np.linalg.norm(normal) > _MIN_ANGLE else a.axes[1]
    harmonics_a, harmonics_b = (
        _pixel_harmonics(view, index, np.array([np.cross(y, view.axes[2]), y]), patch)
        for view, index, patch in ((a, shared.in_a, patches[0]), (b, shared.in_b, patches[1]))
    )
    total = np.zeros((len(survey.ells),) * 2)
    for m, other, signal in pair.correlations(separation):
        noise = (harmonics_a[m] * variance) @ harmonics_b[other].transpose(0, 2, 1)
        total[-signal.shape[1] :, -signal.shape[2] :] += (signal * (signal + 2 * noise)).sum(axis=0)
    coupling = Coupling(survey.ells, survey.lmax)
    return pair.normalised(total) + shared.white_covariance(
        a, b, coupling, variance * shared.transform.areas
    )
