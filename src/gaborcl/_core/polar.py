"""The fast path: a patch on a pole, simulated and analysed as batched matrix products.

For each m, the signal on the patch's rings has covariance Λᵀ diag(C_ℓ B_ℓ²) Λ, of low rank.
Drawing from its factors is exact in distribution and needs a tenth of the sky's a_ℓm.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import ducc0
import numpy as np

from gaborcl._core import sphere
from gaborcl._core.rings import RingPatch
from gaborcl._core.survey import Survey
from gaborcl._core.windows import Patch, radius
from gaborcl._types import Complexes, Floats, Ints

# Eigenvalues fall by a decade or more each beyond the Shannon number.
_SPARE_MODES = 14
_ROUNDING = 1e-15
_MAX_BYTES = 700e6


def basis_bytes(nside: int, lmax: int, patch_radius: float) -> float:
    """An upper estimate of the size of a `PolarBasis`."""
    rings = len(sphere.cap_rings(nside, patch_radius).theta)
    orders = int(sphere.m_cut(lmax * np.sin(min(patch_radius, np.pi / 2))))
    return 8 * 0.7 * orders * rings * (lmax * patch_radius / np.pi + _SPARE_MODES)


def applies(nside: int, lmax: int, patches: Sequence[Patch], channels: int) -> bool:
    """Whether the fast path serves: one map, one patch on a pole, and factors of modest size."""
    if channels > 1 or len(patches) > 1 or abs(patches[0].lat) != 90:
        return False
    return basis_bytes(nside, lmax, radius(patches[0].window)) < _MAX_BYTES


@dataclass(frozen=True)
class PolarBasis:
    """For each m: the first ring that it reaches, the signal's factor (rings, modes), and the
    matrix (inputs that see it, rings) from ring Fourier sums to ã_ℓm. Rings count from the pole.
    """

    rings: sphere.Rings
    first_ring: Ints
    factors: tuple[Floats, ...]
    analyses: tuple[Floats, ...]
    inputs: int

    @property
    def draws(self) -> int:
        """Normal deviates for one sky."""
        return 2 * sum(factor.shape[1] for factor in self.factors)

    def synthesise(self, deviates: Floats) -> Floats:
        """Skies (sets, pixels) from deviates (sets, draws)."""
        parts = deviates.reshape(2 * len(deviates), -1).T
        leg = np.zeros((len(self.rings.theta), len(self.factors), parts.shape[1]))
        used = 0
        for m, (first, factor) in enumerate(zip(self.first_ring, self.factors, strict=True)):
            rings, modes = factor.shape
            np.matmul(factor, parts[used : used + modes], out=leg[first : first + rings, m])
            used += modes
        by_set = leg.view(complex).transpose(2, 0, 1)
        return np.asarray(ducc0.sht.leg2map(leg=by_set, **self.rings.layout()))

    def analyse(self, maps: Floats) -> Complexes:
        """ã_ℓm (m, inputs, sets) of masked maps (sets, pixels), in the patch's frame."""
        orders = len(self.analyses)
        leg = np.empty((len(self.rings.theta), orders, 2 * len(maps)))
        by_set = leg.view(complex).transpose(2, 0, 1)
        ducc0.sht.map2leg(map=maps, leg=by_set, mmax=orders - 1, **self.rings.layout())
        alm = np.zeros((orders, self.inputs, leg.shape[2]))
        for m, analysis in enumerate(self.analyses):
            rows, rings = analysis.shape
            first = self.first_ring[m]
            np.matmul(analysis, leg[first : first + rings, m], out=alm[m, self.inputs - rows :])
        return alm.view(complex)


def _factor(legendre: Floats, signal: Floats, modes: int) -> Floats:
    """F with F Fᵀ = Λᵀ diag(signal) Λ, with signs fixed so that every machine draws one sky."""
    scaled = legendre * np.sqrt(signal)[:, None]
    wide = len(scaled) < scaled.shape[1]
    values, vectors = np.linalg.eigh(scaled @ scaled.T if wide else scaled.T @ scaled)
    values, vectors = values[-modes:], vectors[:, -modes:]
    kept = np.maximum(values - _ROUNDING * values[-1], 0)
    factor = scaled.T @ vectors * (kept > 0) if wide else vectors * np.sqrt(kept)
    probe = np.cos(np.arange(len(factor)) ** 2)
    return np.asarray(factor * np.where(probe @ factor < 0, -1, 1))


def polar_basis(survey: Survey) -> PolarBasis:
    """The factors of a survey to which the fast path `applies`."""
    # Dipoles are removed from the pixels, as they are from a map.
    patch = RingPatch(survey.nside, survey.lmax, survey.ells, survey.windows[0])
    rings, signal = patch.rings, survey.cl * survey.transfer
    if survey.patches[0].lat < 0:
        rings = sphere.Rings(
            rings.theta,
            rings.nphi,
            rings.phi0,
            rings.start[-1] + rings.nphi[-1] - rings.start - rings.nphi,
        )
    spacing = np.gradient(rings.theta)
    first_ring, factors, analyses = [], [], []
    for mode in patch.modes(unseen=True):
        wavenumber = np.sqrt(np.maximum(survey.lmax**2 - (mode.m / np.sin(rings.theta)) ** 2, 0))
        modes = int(wavenumber @ spacing / np.pi) + _SPARE_MODES
        # A mode with m > 0 splits its variance between its real and imaginary parts.
        factors.append(_factor(mode.legendre, signal[mode.m :] / mode.multiplicity, modes))
        first_ring.append(mode.rings.start)
        if len(mode.analysis):
            analyses.append(mode.analysis / rings.nphi[mode.rings])
    return PolarBasis(
        rings, np.array(first_ring), tuple(factors), tuple(analyses), len(survey.ells)
    )
