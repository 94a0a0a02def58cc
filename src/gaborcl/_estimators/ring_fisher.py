"""The Fisher matrix of an unmasked disc with axisymmetric noise, as a sum over m."""

from collections.abc import Callable, Iterator
from itertools import pairwise

import numpy as np

from gaborcl._estimators.qml.algebra import OrderBlock
from gaborcl._estimators.qml.modes import without_dipoles
from gaborcl._moments.linalg import inverse
from gaborcl._progress import progress
from gaborcl._simulation.basis import signal_root
from gaborcl._sphere import pixels as sphere
from gaborcl._sphere.legendre import legendre
from gaborcl._survey.bands import Bands
from gaborcl._survey.rings import Functions, synthesis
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

    def between(a: int, b: int) -> Floats:
        """The sum over a ≤ m < b."""
        return np.asarray((known[a] * (b - a + 1) + known[b] * (b - a - 1)) / 2)

    def total() -> Floats:
        return np.asarray(sum(between(*x) for x in pairwise(sorted(known))) + known[count - 1])

    even = np.linspace(0, count - 1, _FIRST_SAMPLES).astype(int)
    ms = np.union1d(even, 2 ** np.arange(int(np.log2(even[1] + 1)) + 1)[: count - 1])
    known.update(zip(ms.tolist(), terms(ms), strict=True))
    intervals = list(pairwise(ms.tolist()))
    while halved := [(a, (a + b) // 2, b) for a, b in intervals if b - a > 1]:
        ms = np.array([middle for _, middle, _ in halved])
        known.update(zip(ms.tolist(), terms(ms), strict=True))
        covariance, intervals = inverse(total()), []
        for a, middle, b in halved:
            change = between(a, middle) + between(middle, b) - between(a, b)
            moved = np.abs(np.vecdot(covariance @ change, covariance))
            if (moved > _TOLERANCE * covariance.diagonal()).any():
                intervals += [(a, middle), (middle, b)]
    return total()


class RingFisher:
    """F_bb′ = ½ Σ_m tr(C⁻¹ C_b C⁻¹ C_b′), where C is the covariance on the rings of one m.

    `levels` is each field's σ²Δ on HEALPix's rings about the disc's centre.
    """

    def __init__(self, survey: Survey, bands: Bands, rings: sphere.Rings, levels: Floats) -> None:
        self._survey, self._bands, self._rings = survey, bands, rings
        self._whitening = np.sqrt(rings.nphi * sphere.pixel_area(survey.nside) / levels)
        self._root = signal_root(survey)
        # A ring of N pixels holds no Fourier mode beyond N/2.
        reach = np.minimum(sphere.m_cut(survey.lmax * np.sin(rings.theta)), rings.nphi // 2)
        self._reach = np.minimum(reach, survey.lmax)
        self.orders = int(self._reach.max()) + 1

    def _functions(self, ms: Ints) -> Iterator[tuple[int, Ints, Functions]]:
        lmax, theta = self._survey.lmax, self._rings.theta
        spins = {sign * field.spin for field in self._survey.fields for sign in (1, -1)}
        size = len(ms) * lmax * len(theta) * len(spins)
        for some in np.array_split(ms, min(size // _CHUNK_ELEMENTS + 1, len(ms))):
            outer = np.flatnonzero(self._reach >= some[0])
            values = {s: legendre(some, lmax + 1 - some[0], theta[outer], s) for s in spins}
            for index, m in enumerate(some.tolist()):
                inner = self._reach[outer] >= m
                own = {s: x[: lmax + 1 - m, index].compress(inner, 1) for s, x in values.items()}
                halves = [(own[2] + own[-2]) / 2, (own[2] - own[-2]) / 2] if 2 in own else []
                yield m, outer[inner], {0: [own[0]] if 0 in own else [], 2: halves}

    def _term(self, m: int, rings: Ints, functions: Functions) -> Floats:
        from scipy.linalg.blas import dtrmm
        from scipy.linalg.lapack import dtrtri

        survey, count = self._survey, len(rings)
        size = len(survey.stokes) * count
        rows = np.zeros((len(survey.stokes), survey.lmax + 1 - m, size))
        for field, whitening in zip(survey.fields, self._whitening[:, rings], strict=True):
            own = rows[field.rows, :, field.rows.start * count : field.rows.stop * count]
            np.multiply(synthesis(field, functions), whitening.repeat(field.parts), out=own)
            own *= survey.beams[0, field.rows, m:, None]
            if survey.remove_dipole and not field.spin and m <= 1:
                own[0] = without_dipoles(own[0].T, self._rings.theta[rings], whitening, m).T
        signal = np.einsum("abl,alr->blr", self._root[..., m:], rows).reshape(-1, size)
        factor = np.linalg.cholesky(signal.T @ signal + np.eye(size))
        # A product with the inverse is much quicker than solving for so many columns.
        white = dtrmm(
            1, dtrtri(factor, lower=1)[0], rows.reshape(-1, size).T, lower=1, overwrite_b=1
        )
        slopes = OrderBlock(self._bands, m, white.T.reshape(rows.shape)).slopes
        flat = slopes.reshape(len(slopes), -1)
        return np.asarray((1.0 if m else 0.5) * (flat @ flat.T))

    def terms(self, ms: Ints) -> Iterator[Floats]:
        """What ±m add, for each of the sorted `ms`."""
        return (self._term(*x) for x in progress(self._functions(ms), len(ms), "bound, m"))
