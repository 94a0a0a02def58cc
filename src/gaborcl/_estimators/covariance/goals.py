"""What the probes are to find out: of all the rows of a readout, and then of any low bins."""

import numpy as np

from gaborcl._estimators.covariance.low_bins import LowBins
from gaborcl._estimators.covariance.pair_blocks import PairBlocks
from gaborcl._estimators.covariance.readout import BandReadout
from gaborcl._estimators.covariance.sharing import Sharing
from gaborcl._moments.linalg import outer
from gaborcl._moments.probe_block import PARTS, Controls, ProbeBlock
from gaborcl._moments.probe_run import Goal, Measured
from gaborcl._survey.fields import SPECTRA, autos
from gaborcl._types import Floats, Ints

# A pair's error need be known only this many times less well than the CMB's.
_PAIRS_ROUGHER = 3.0
# The CMB's measured covariance has an inverse with so many probes to each bin.
_PROBES_PER_BIN = 3


def _controls(stokes: str, bands: int, means: tuple[Floats | None, Floats | None]) -> Controls:
    """Each band has itself, and TT, EE and BB in its range of ℓ."""
    every, bins = np.arange(bands), bands // len(SPECTRA[stokes])
    others = [spectrum * bins + every % bins for spectrum in autos(stokes)]
    return Controls(np.transpose([every, *others]), means)


def _corrected_parts(block: ProbeBlock, factors: Floats, rows: Ints) -> Floats:
    return block.parts(rows) * outer(np.sqrt(factors[:, rows]))


class AllRows(Goal):
    """Its summary is the CMB's three parts in units of the readout's, and the pairs' blocks. Any
    `low` bins are let off. `means` are as in `Controls`.
    """

    def __init__(
        self,
        stokes: str,
        readout: BandReadout,
        pair_blocks: PairBlocks,
        means: tuple[Floats | None, Floats | None],
        accuracy: float,
        *,
        sharing: Sharing | None,
        low: LowBins | None,
        noise_variance: Floats | None,
        independent: bool,
    ) -> None:
        self._cmb, self._pair_blocks = readout.cmb_rows, pair_blocks
        self.sharing, self.low = sharing, low
        self.stokes, self.spectra, self.of_cmb = stokes, len(SPECTRA[stokes]), accuracy
        self.controls = _controls(stokes, len(self._cmb), means)
        self.noise_variance, self.independent = noise_variance, independent
        self.accuracy = np.full(readout.count, accuracy * _PAIRS_ROUGHER)
        self.accuracy[self._cmb] = accuracy
        if low is not None:
            self.accuracy[low.bands] = np.inf

    def shared(self, measured: Measured) -> tuple[Floats, Floats]:
        """The variances to report, and their uncertainty."""
        if self.sharing is None:
            return measured.variances, measured.uncertainty
        return self.sharing(measured)

    def leaves_low_bins_rough(self, measured: Measured) -> bool:
        variances, uncertainty = self.shared(measured)
        is_rough = uncertainty > (2 * self.of_cmb * variances) ** 2
        return self.low is not None and bool(is_rough[self.low.bands].any())

    def uncertainty(self, measured: Measured) -> Floats:
        return self.shared(measured)[1]

    def least_pairs(self, block: ProbeBlock, variances: Floats) -> Floats:
        of_cmb = variances[:, self._cmb]
        shares = of_cmb / np.maximum(of_cmb.sum(axis=0), 1e-300)
        return np.maximum(
            _PROBES_PER_BIN * shares.sum(axis=1), self._pair_blocks.least_pairs(block)
        )

    def summary(self, block: ProbeBlock, factors: Floats) -> tuple[Floats, ...]:
        # Only the CMB's variances are corrected for a block's chance power. The pairs' must keep
        # the proportions in which the foregrounds cancel.
        return _corrected_parts(block, factors, self._cmb), self._pair_blocks(block)


class LowRows(Goal):
    """Its summary is the low bins' three parts. They share with the others, as `first` measured."""

    def __init__(self, low: LowBins, every: AllRows, first: Measured) -> None:
        self._bands, self._every, self._first = low.bands, every, first
        self.accuracy = np.full(len(low.bands), every.of_cmb)
        self.spectra, self.independent = every.spectra, every.independent
        self.controls = _controls(every.stokes, len(low.bands), low.means)

    def among_all(self, measured: Measured) -> Measured:
        variances, uncertainty = self._first.variances.copy(), self._first.uncertainty.copy()
        variances[self._bands], uncertainty[self._bands] = measured.variances, measured.uncertainty
        return Measured(variances, uncertainty, self._first.common)

    def uncertainty(self, measured: Measured) -> Floats:
        return self._every.uncertainty(self.among_all(measured))[self._bands]

    def least_pairs(self, block: ProbeBlock, variances: Floats) -> Floats:
        return np.zeros(len(PARTS))

    def summary(self, block: ProbeBlock, factors: Floats) -> tuple[Floats, ...]:
        return (_corrected_parts(block, factors, np.arange(len(self._bands))),)
