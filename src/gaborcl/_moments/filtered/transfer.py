"""What each channel's filter leaves of the CMB in each bin, and what it leaks into it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gaborcl._survey.bands import Bins, dl_per_cl
from gaborcl._types import Floats, Ints


@dataclass(frozen=True)
class Transfer:
    """The `fraction` (channels, spectra, bins) of each spectrum's power that is left, and the D_ℓ
    in µK² that each other spectrum has `leaked` into it (channels, spectra, sources, bins). The
    errors are those of the simulations; `leak_error` is of the sum over the sources.
    """

    fraction: Floats
    fraction_error: Floats
    leaked: Floats
    leak_error: Floats


def _error(groups: Floats) -> Floats:
    return groups.std(axis=0, ddof=1) / np.sqrt(len(groups))


@dataclass(frozen=True)
class Effects:
    """Mean C̃ at the inputs `ells`, over what a spectrum of the C_ℓ `shapes` (spectra, lmax + 1)
    gives itself with no filter. Each group of simulations gives one estimate.

    `left` (groups, channels, spectra, inputs) is that same spectrum's. `leaked` (groups, channels,
    spectra, sources, inputs) is due to the other spectra of the configured CMB.
    """

    ells: Ints
    shapes: Floats
    left: Floats
    leaked: Floats

    def _bin_means(self, bins: Bins) -> Floats:
        """(inputs, bins): the mean over a bin of what is linear between the inputs."""
        ell = np.arange(bins.edges[-1])
        hats = np.array([np.interp(ell, self.ells, unit) for unit in np.eye(len(self.ells))])
        return np.transpose([hats[:, low:high].mean(axis=1) for low, high in pairwise(bins.edges)])

    def in_bins(self, bins: Bins) -> Transfer:
        means = self._bin_means(bins)
        dl = (self.shapes * dl_per_cl(self.shapes.shape[1] - 1))[:, None, self.ells]
        fraction, leaked = self.left @ means, (self.leaked * dl) @ means
        return Transfer(
            fraction.mean(axis=0), _error(fraction), leaked.mean(axis=0), _error(leaked.sum(axis=3))
        )
