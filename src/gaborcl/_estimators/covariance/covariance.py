"""The covariance of the `gls` band powers, for the configured sky."""

from dataclasses import dataclass

from gaborcl._estimators.band_powers.pair_covariance import PairCovariance
from gaborcl._estimators.results.goodness import Goodness
from gaborcl._types import Floats, Ints


@dataclass(frozen=True)
class Covariance:
    """That of the CMB's reported bins, as its signal, signal–noise and noise `parts` (3, bins,
    bins), and that of the `pairs` unless they are those same bins. Priors are not in it.

    `accuracy` is the uncertainty of each of the CMB's errors, as a fraction of it, and `probes` the
    numbers of skies and of noise maps behind it (2, bins). Both are zero where the covariance is
    exact. `goodness` is the distribution of χ², unless each fit finds its own.

    With a filter, the mean of each bin is itself uncertain. The variance `of_mean` is in the parts,
    and all the realisations share it.

    A joint model that was saved in format 2 has only `pairs`, and no bins in the other arrays.
    """

    parts: Floats
    pairs: PairCovariance | None
    accuracy: Floats
    probes: Ints
    goodness: Goodness | None
    of_mean: Floats | None = None

    @property
    def total(self) -> Floats:
        return self.parts.sum(axis=0)
