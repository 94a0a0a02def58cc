"""The covariance of all the pairs' band powers, from one block of probes.

Channels have independent noise. So the noise part joins no two pairs of channels, and the mixed
part is a sum of terms, each with one channel's noise. Leaving out what is known to vanish leaves
out its chance too, and the inverse then needs far fewer probes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from gaborcl._estimators.covariance.readout import BandReadout
from gaborcl._moments.linalg import outer
from gaborcl._moments.probe_block import PARTS, ProbeBlock
from gaborcl._parallel import in_parallel
from gaborcl._survey.pairing import Pairing
from gaborcl._types import Floats, Ints

# A fit with the inverse needs so many probes to each direction that they must measure.
_PROBES_PER_DIRECTION = 50
# The directions are counted in so many bins.
_BINS_COUNTED = 3
_SIGNAL, _MIXED, _NOISE = range(len(PARTS))


@dataclass(frozen=True)
class _Term:
    """One term of a `part`, which reaches some `pairs`. For their rows in one bin, `samples` gives
    vectors whose dot products are its covariance.
    """

    part: int
    pairs: Ints
    samples: Callable[[Ints], Floats]


class PairBlocks:
    """The user's own noise maps may be correlated between channels. They are not `independent`."""

    def __init__(self, readout: BandReadout, pairing: Pairing, *, independent: bool) -> None:
        self._readout, self._pairing = readout, pairing
        self._is_split_up = independent and pairing.channels > 1

    def _terms(self, block: ProbeBlock) -> list[_Term]:
        every = np.arange(len(self._readout.pair_rows))
        whole = [_Term(part, every, partial(block.samples, part)) for part in range(len(PARTS))]
        if not self._is_split_up:
            return whole
        terms = [whole[_SIGNAL]]
        first, second = np.array([pair[:2] for pair in self._pairing.pairs]).T
        for channel in range(self._pairing.channels):
            pairs = np.flatnonzero((first == channel) | (second == channel))
            has_noise = np.array([first[pairs], second[pairs]]) == channel
            terms.append(_Term(_MIXED, pairs, partial(block.mixed_samples, has_noise)))
        runs = self._pairing.runs.values()
        return terms + [_Term(_NOISE, every[run], whole[_NOISE].samples) for run in runs]

    def __call__(self, block: ProbeBlock) -> Floats:
        """`PairCovariance.blocks` in µK⁴."""
        readout = self._readout
        blocks = readout.no_blocks()
        if not blocks.size:
            return blocks
        terms = self._terms(block)
        each = in_parallel(lambda term: readout.blocks(term.samples, term.pairs), terms)
        for term, own in zip(terms, each, strict=True):
            blocks[..., term.pairs[:, None], term.pairs] += own
        return blocks

    def _directions(self, terms: list[_Term], rows: Ints) -> Floats:
        """In one bin, the largest tr(V⁻¹ V_term) in each part: how many directions a term rules."""
        total, own = np.zeros((len(rows), len(rows))), []
        for term in terms:
            samples = term.samples(rows[term.pairs])
            own.append(samples @ samples.T)
            total[np.ix_(term.pairs, term.pairs)] += own[-1]
        # Channels with no noise have a singular covariance.
        unit = outer(np.sqrt(np.maximum(total.diagonal(), 1e-150)))
        precision = np.linalg.inv(total / unit + 1e-10 * np.eye(len(rows))) / unit
        directions = np.zeros(len(PARTS))
        for term, covariance in zip(terms, own, strict=True):
            ruled = (precision[np.ix_(term.pairs, term.pairs)] * covariance).sum()
            directions[term.part] = max(directions[term.part], ruled)
        return directions

    def least_pairs(self, block: ProbeBlock) -> Floats:
        """The probes that each part needs: (3,)."""
        rows, terms = self._readout.pair_rows, self._terms(block)
        if not len(rows):
            return np.zeros(len(PARTS))
        bins = rows.shape[1]
        counted = np.unique(np.linspace(0, bins - 1, _BINS_COUNTED).astype(int))
        directions = np.max([self._directions(terms, rows[:, b]) for b in counted], axis=0)
        return _PROBES_PER_DIRECTION * directions * min(2 * self._readout.reach + 1, bins)
