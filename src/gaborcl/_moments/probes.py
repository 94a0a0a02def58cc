"""The true covariance of band powers, on any pixels, from random probes.

The maps are t = F z + L n with z and n white, and a band power is tᵀQ_b t. Its covariance is
2 tr(Q_b C Q_b′ C), whose signal, signal–noise and noise parts are the means of

    2 (FᵀQ_b F z)·(FᵀQ_b′ F z),    4 (FᵀQ_b L n)·(FᵀQ_b′ L n),    2 (LᵀQ_b L n)·(LᵀQ_b′ L n).

That needs no symmetry, and is positive definite.
"""

from dataclasses import dataclass

import numpy as np

from gaborcl._errors import log
from gaborcl._moments.linalg import outer
from gaborcl._simulation.random import Stream, generator, signs
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.fields import as_matrix, pairs
from gaborcl._types import Complexes, Floats, Ints

# The probes stop when each band's error is known to this fraction of itself.
ACCURACY = 0.01
_LEAST_PROBES = 16
_MOST_PROBES = 40_000
# The vectors of one round of probes hold at most about this many values.
_ROUND_VALUES = 4e7


def stream_count(nside: int) -> int:
    """Probes come in this many independent streams, each of which can be a job."""
    return 2 if nside < 1024 else 4


@dataclass(frozen=True)
class Probed:
    """One stream's estimate of the three `parts` (3, bands, bands), the `uncertainty` of their
    sum's diagonal as a variance (bands,), and the `counts` of signal and of noise probes (2,
    bands).
    """

    parts: Floats
    uncertainty: Floats
    counts: Ints


class _Tally:
    """Sums over probes of some parts. Bands drop out as they reach their accuracy."""

    def __init__(self, parts: int, bands: int) -> None:
        self.active, self.counts = np.ones(bands, bool), np.zeros(bands, int)
        self._sums, self._squares = np.zeros((parts, bands, bands)), np.zeros(bands)
        self._steps: list[tuple[Ints, Ints, Floats]] = []

    def add(self, products: Floats) -> None:
        """Count in some probes' products (parts, probes, active bands, active bands)."""
        index = np.flatnonzero(self.active)
        self._sums[:, index[:, None], index] += products.sum(axis=1)
        self._squares[index] += (np.einsum("pkbb->kb", products) ** 2).sum(axis=0)
        self.counts[index] += products.shape[1]

    @property
    def variance(self) -> Floats:
        return np.asarray(np.einsum("pbb->b", self._sums) / np.maximum(self.counts, 1))

    @property
    def uncertainty(self) -> Floats:
        """The variance of `variance`."""
        counts = np.maximum(self.counts, 2)
        return np.asarray(np.maximum(self._squares / counts - self.variance**2, 0) / (counts - 1))

    def retire(self, done: Ints) -> None:
        if (leaving := np.flatnonzero(self.active & done)).size:
            self.active = self.active & ~done
            mean = self._sums / max(self.counts[leaving[0]], 1)
            self._steps.append((leaving, np.flatnonzero(self.active), mean))

    def estimate(self) -> Floats:
        """The parts. Bands that left early are regressed on those that stayed, which keeps the
        matrices positive definite although their elements had different probes.
        """
        parts = np.zeros_like(self._sums)
        for leaving, staying, means in reversed(self._steps):
            among, across, own = (
                np.ix_(staying, staying),
                np.ix_(staying, leaving),
                np.ix_(leaving, leaving),
            )
            for part, mean in zip(parts, means, strict=True):
                sigma = np.sqrt(np.maximum(mean.diagonal()[staying], 1e-100))
                slope = (
                    np.linalg.pinv(mean[among] / outer(sigma), 1e-6, True)
                    / outer(sigma)
                    @ mean[across]
                )
                part[across] = part[among] @ slope
                part[np.ix_(leaving, staying)] = part[across].T
                part[own] = mean[own] + slope.T @ (part[across] - mean[across])
        return parts


class Prober:
    """Applies the Q_b of `weights` (bands, patches, spectra × inputs) to probes.

    If patches are `independent`, each gets a random sign, so that the terms between them vanish.
    """

    def __init__(self, simulator: Simulator, weights: Floats, *, independent: bool) -> None:
        survey = simulator.survey
        self._simulator, self._independent, self.bands = simulator, independent, len(weights)
        shared = np.array([1 if a == b else 2 for a, b in pairs(survey.stokes)])[:, None]
        by_input = weights.reshape(*weights.shape[:2], len(shared), -1) / shared
        by_input = by_input / ((2 * survey.ells + 1) * len(survey.channels))
        # (patches, components, components, inputs, bands)
        forms = as_matrix(survey.stokes, by_input.transpose(2, 1, 3, 0))
        self._forms: Floats = np.moveaxis(forms, 2, 0).astype(simulator.dtype)

    def _weighted(self, patch: int, alm: Complexes, band: Ints, probe: Ints) -> Complexes:
        forms, picked = self._forms[patch][..., band], alm[..., probe]
        out = np.zeros(picked.shape, alm.dtype)
        for x, y in zip(*np.nonzero(forms.any(axis=(2, 3))), strict=True):
            out[x] += forms[x, y] * picked[y]
        return out

    def _through_noise(self, maps: Floats) -> Floats:
        """Lᵀ maps: (sets, values)."""
        out = np.zeros_like(maps)
        for roots, channel, result in zip(self._simulator.noise_roots, maps, out, strict=True):
            for (a, b), root in roots.items():
                result[b] += root[:, None] * channel[a]
        return out.reshape(-1, maps.shape[-1]).T

    def products(self, maps: Floats, bands: Ints, indices: list[int], *, noise: bool) -> Floats:
        """u_b·u_b′ of each probe in `maps`, for u = FᵀQ t and with `noise` also for LᵀQ t:
        (1 or 2, probes, bands, bands).
        """
        simulator, probes = self._simulator, maps.shape[-1]
        alms = [patch.alms(maps) for patch in simulator.analyser.patches()]
        if self._independent:
            rngs = [generator(simulator.seed, Stream.PROBE_SIGNS, index) for index in indices]
            for own, sign in zip(
                alms, np.transpose([signs(r, len(alms)) for r in rngs]), strict=True
            ):
                for alm in own:
                    alm *= sign
        sizes = [simulator.sky.draws, int(np.prod(simulator.shape))][: 1 + noise]
        vectors = [np.empty((probes, len(bands), size), maps.dtype) for size in sizes]
        every = np.arange(len(bands) * probes)
        for start in every[:: simulator.chunk]:
            band, probe = np.divmod(every[start : start + simulator.chunk], probes)
            applied: Floats = np.zeros((*simulator.shape, len(band)), maps.dtype)
            for number, patch in enumerate(simulator.analyser.patches()):
                weighted = [
                    self._weighted(number, a, bands[band], probe) for a in alms[number][::-1]
                ]
                patch.add_transposed(weighted, applied)
            for out, through in zip(
                vectors, (simulator.sky.transposed, self._through_noise), strict=False
            ):
                out[probe, band] = through(applied)
        return np.array([[u @ u.T for u in each] for each in vectors], float)

    def _round(self, source: int, tally: _Tally, indices: list[int], *, white: bool) -> None:
        simulator, bands = self._simulator, np.flatnonzero(tally.active)
        size = len(bands) * (simulator.sky.draws + source * np.prod(simulator.shape))
        step = int(np.clip(_ROUND_VALUES // size, 1, simulator.chunk))
        for start in range(0, len(indices), step):
            some = indices[start : start + step]
            if source:
                maps = simulator.noises(some, Stream.PROBE_NOISE)
                products = self.products(maps, bands, some, noise=white)
                products[0] *= 2
            else:
                products = self.products(
                    simulator.skies(some, Stream.PROBE_SKY), bands, some, noise=False
                )
            tally.add(2 * products)

    def run(self, stream: int, streams: int, known: Floats | None, most_noises: int) -> Probed:
        """One of several streams, which together reach `ACCURACY`.

        With a `known` diagonal of the noise part, that part is not probed. Noise probes use
        indices below `most_noises`.
        """
        tallies = [_Tally(1, self.bands), _Tally(1 + (known is None), self.bands)]
        if not any(self._simulator.noise_roots):
            tallies[1].retire(tallies[1].active)
        most, done = [_MOST_PROBES // streams, min(_MOST_PROBES, most_noises) // streams], 0
        while any(tally.active.any() for tally in tallies):
            stop = done + min(32, max(_LEAST_PROBES // streams, done // 16 * 8))
            for source, tally in enumerate(tallies):
                if tally.active.any():
                    indices = [k * streams + stream for k in range(done, min(stop, most[source]))]
                    self._round(source, tally, indices, white=known is None)
            total = sum(tally.variance for tally in tallies) + (0 if known is None else known)
            # A scatter from few probes may be low by chance.
            allowed = streams * (2 * ACCURACY) ** 2 * total / (1 + 2 / np.sqrt(stop))
            for tally, limit in zip(tallies, most, strict=True):
                tally.retire((tally.uncertainty <= allowed * tally.variance) | (stop >= limit))
            done = stop
            log.debug("%d probes; bands left: %s", done, [int(t.active.sum()) for t in tallies])
        parts = np.concatenate([tally.estimate() for tally in tallies])
        return Probed(
            np.pad(parts, ((0, 3 - len(parts)), (0, 0), (0, 0))),
            tallies[0].uncertainty + tallies[1].uncertainty,
            np.array([tally.counts for tally in tallies]),
        )
