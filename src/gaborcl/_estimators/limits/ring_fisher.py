"""The Fisher matrix of an unmasked disc with axisymmetric noise, as a sum over m."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from gaborcl._analysis.basis import pass_bytes, signal_root
from gaborcl._estimators.qml.algebra import OrderBlock, real_parts
from gaborcl._estimators.qml.modes import without_dipoles
from gaborcl._moments.linalg import inverse, ratio
from gaborcl._progress import Pace, progress
from gaborcl._sphere import directions
from gaborcl._sphere.geometry import Rings
from gaborcl._sphere.legendre import halves, legendre
from gaborcl._survey.bands import Bands
from gaborcl._survey.rings import Functions, synthesis
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints

# An interval of m is halved until that moves no variance by more than this fraction.
_TOLERANCE = 1e-3
_FIRST_SAMPLES = 12
_CHUNK_ELEMENTS = 2**23


def sum_over_m(terms: Callable[[Ints], Iterator[Floats]], count: int) -> Floats:
    """The sum of Fisher matrices over m < `count`, from those `terms` that are needed to
    interpolate the rest. They are smooth, except at low m and where a band leaves the disc.
    """
    known: dict[int, Floats] = {}
    pace = Pace()

    def sample(ms: Ints) -> None:
        for m, term in zip(ms.tolist(), terms(ms), strict=True):
            known[m] = term
            pace.did("terms", 1)

    def between(a: int, b: int) -> Floats:
        """The sum over a ≤ m < b of terms that are linear in m."""
        return (known[a] * (b - a + 1) + known[b] * (b - a - 1)) / 2

    def total() -> Floats:
        return sum(between(*x) for x in pairwise(sorted(known))) + known[count - 1]

    evenly_spaced = np.linspace(0, count - 1, _FIRST_SAMPLES).astype(int)
    doublings = int(np.log2(evenly_spaced[1] + 1)) + 1
    lowest = 2 ** np.arange(min(doublings, count - 1))
    ms = np.union1d(evenly_spaced, lowest)
    sample(ms)
    intervals = list(pairwise(ms.tolist()))
    while halved := [(a, (a + b) // 2, b) for a, b in intervals if b - a > 1]:
        sample(np.array([middle for _, middle, _ in halved]))
        covariance = inverse(total())
        intervals, terms_left = [], 0.0
        for a, middle, b in halved:
            change = between(a, middle) + between(middle, b) - between(a, b)
            # δ(F⁻¹) = −F⁻¹ δF F⁻¹.
            moved = np.abs(np.vecdot(covariance @ change, covariance))
            excess = ratio(moved, covariance.diagonal()).max() / _TOLERANCE
            if excess > 1:
                intervals += [(a, middle), (middle, b)]
                # Each halving cuts the change about fourfold.
                terms_left += min(2 * np.sqrt(excess), b - a - 2)
        pace.plan(terms=terms_left)
    return total()


class RingFisher:
    """F_bb′ = ½ Σ_m tr(C⁻¹ C_b C⁻¹ C_b′), where C is the covariance on the rings of one m.

    `levels` is each field's σ²Δ on HEALPix's rings about the disc's centre.
    """

    def __init__(self, survey: Survey, bands: Bands, rings: Rings, levels: Floats) -> None:
        self._survey, self._bands, self._rings = survey, bands, rings
        self._whitening = np.sqrt(rings.nphi * rings.area / levels)
        self._root = signal_root(survey)
        # A ring of N pixels holds no Fourier mode beyond N/2.
        reach = np.minimum(directions.m_cut(survey.lmax * np.sin(rings.theta)), rings.nphi // 2)
        self._reach = np.minimum(reach, survey.lmax)
        self.orders = int(self._reach.max()) + 1

    def _functions(self, ms: Ints) -> Iterator[tuple[int, Ints, Functions]]:
        """Each m, the rings that it reaches, and the Legendre functions on them."""
        lmax, theta = self._survey.lmax, self._rings.theta
        spins = {sign * field.spin for field in self._survey.fields for sign in (1, -1)}
        elements = len(ms) * lmax * len(theta) * len(spins)
        chunks = min(elements // _CHUNK_ELEMENTS + 1, len(ms))
        for chunk in np.array_split(ms, chunks):
            rings = np.flatnonzero(self._reach >= chunk[0])
            tables = {s: legendre(chunk, lmax + 1 - chunk[0], theta[rings], s) for s in spins}
            for index, m in enumerate(chunk.tolist()):
                reached = self._reach[rings] >= m
                of_spin = {
                    spin: table[: lmax + 1 - m, index].compress(reached, 1)
                    for spin, table in tables.items()
                }
                yield m, rings[reached], {s: halves(of_spin, s) for s in spins if s >= 0}

    def _white_synthesis(self, m: int, rings: Ints, functions: Functions) -> Floats:
        """Y, which takes a_ℓm to data whose noise is white: (components, ℓ, rings × parts)."""
        survey, count = self._survey, len(rings)
        parts = len(survey.stokes)
        whole = np.zeros((parts, survey.lmax + 1 - m, parts * count))
        for field, whitening in zip(survey.fields, self._whitening[:, rings], strict=True):
            block = whole[field.rows, :, field.rows.start * count : field.rows.stop * count]
            np.multiply(synthesis(field, functions), whitening.repeat(field.parts), out=block)
            block *= survey.beams[0, field.rows, m:, None]
            if survey.remove_dipole and not field.spin and m <= 1:
                block[0] = without_dipoles(block[0].T, self._rings.theta[rings], whitening, m).T
        return whole

    def _term(self, m: int, rings: Ints, functions: Functions) -> Floats:
        """With C = 1 + Yᵀ C_ℓ Y = L Lᵀ, each trace is a dot product of two L⁻¹ C_b L⁻ᵀ."""
        from scipy.linalg.blas import dtrmm
        from scipy.linalg.lapack import dtrtri

        to_data = self._white_synthesis(m, rings, functions)
        size = to_data.shape[-1]
        signal = np.einsum("abl,alr->blr", self._root[..., m:], to_data).reshape(-1, size)
        cholesky = np.linalg.cholesky(signal.T @ signal + np.eye(size))
        # A product with the inverse is much quicker than solving for so many columns.
        whitening = dtrtri(cholesky, lower=1)[0]
        white = dtrmm(1, whitening, to_data.reshape(-1, size).T, lower=1, overwrite_b=1)
        slopes = OrderBlock(self._bands, m, white.T.reshape(to_data.shape)).slopes
        flat = slopes.reshape(len(slopes), -1)
        return real_parts(m) / 2 * (flat @ flat.T)

    def terms(self, ms: Ints) -> Iterator[Floats]:
        """What ±m add, for each of the sorted `ms`."""
        return (self._term(*x) for x in progress(self._functions(ms), len(ms), "bound, m"))


def ring_fisher_bytes(sizes: Sizes) -> float:
    return 160 * sizes.parameters**2 * sizes.lmax * sizes.own_rings + pass_bytes(sizes) / 2
