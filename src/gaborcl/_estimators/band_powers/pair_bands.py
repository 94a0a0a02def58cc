"""What the band powers of all the pairs measure."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaborcl._estimators.results.band_powers import windows_on_dl
from gaborcl._moments.linalg import outer, ratio
from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import autos
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.sizes import Sizes
from gaborcl._types import Floats

# Of a bin's mean D_ℓ.
_LEAST_HELD = 0.01


@dataclass(frozen=True)
class PairBands:
    """Every pair has the reported bins of the CMB's `bands`.

    `windows` (pairs, bins, spectra, lmax + 1) are ∂⟨D⟩/∂C_ℓ, where C_ℓ is the sky between the
    pair's two channels, with no beam. `noise` (components, bins) is each component's noise in µK²,
    as it sets the errors. `modes` (spectra, bins) divide Wick's formula. `mismatch` (sources, bins,
    fields, channels, channels) is the share of the power of the CMB, and then of each foreground,
    that two channels' beams both keep from a channel with the common beam.
    Results list the survey's `omitted_multipoles` too.

    A filter's `leaks` (fields, bins, fields, lmax + 1) take the C_ℓ of TT, EE and BB to the power
    in µK² that each adds to the scatter of the others. If there are splits, each pair has their
    `split_excess` (pairs,).
    """

    pairing: Pairing
    bands: Bands
    windows: Floats
    noise: Floats
    modes: Floats
    mismatch: Floats
    omitted_multipoles: int = 0
    leaks: Floats | None = None
    split_excess: Floats | None = None

    def leaked(self, cl: Floats) -> Floats:
        """The `leaks` (..., bins, fields) of a sky (..., spectra, lmax + 1)."""
        own = cl[..., autos(self.pairing.stokes), :]
        if self.leaks is None:
            return np.zeros((*own.shape[:-2], self.bands.reported_count, own.shape[-2]))
        return np.tensordot(own, self.leaks, ((-2, -1), (2, 3))).mT

    @property
    def leak_by_bin(self) -> Floats:
        """What is `leaked` of the configured CMB, on an axis of all the spectra's bins."""
        leak = np.zeros((len(self.bands.cl), self.bands.reported_count))
        leak[autos(self.pairing.stokes)] = self.leaked(self.bands.cl).T
        return leak.ravel()

    def cmb_power(self, cmb: Floats) -> Floats:
        """The powers (sets, bins, fields) that Wick's formula needs for the CMB's bands (sets,
        spectra, bins). The bins' modes are counted for its own shape.
        """
        bands, own_spectra = self.bands, autos(self.pairing.stokes)
        own = cmb[:, own_spectra].clip(min=0)
        if self.leaks is None:
            return own.mT
        fiducial = bands.fiducial[bands.reported].reshape(cmb.shape[1:])
        # A flat bin of a steep spectrum can hold far less than its mean D_ℓ. If it seemed to
        # scatter as much as that, the fit would read E off what it leaks into B.
        held = np.einsum("fbfl,fl->fb", self._nearest_windows, bands.cl[own_spectra])
        share = ratio(held, fiducial[own_spectra]).clip(_LEAST_HELD, 1)
        share[fiducial[own_spectra] <= 0] = 1
        factors = np.divide(cmb, fiducial, out=np.ones_like(cmb), where=fiducial > 0).clip(min=0)
        starts = bands.lmin[1 : bands.reported_count]
        nearest_bin = starts.searchsorted(np.arange(bands.cl.shape[1]), "right")
        return (own * share).mT + self.leaked(bands.cl * factors[..., nearest_bin])

    @cached_property
    def _nearest_windows(self) -> Floats:
        """∂D/∂C_ℓ of TT, EE and BB by those same spectra, in the pairs whose beams are nearest to
        the common one: (fields, bins, fields, lmax + 1).
        """
        pairing, own_spectra = self.pairing, autos(self.pairing.stokes)
        by_component = np.einsum("bfaa->af", self.mismatch[0]).ravel()
        unlike = by_component[pairing.first] + by_component[pairing.second]
        nearest = [np.where(pairing.spectrum_of == s, unlike, np.inf).argmin() for s in own_spectra]
        return self.windows[nearest][:, :, own_spectra]

    def gathered(self, cl: Floats) -> tuple[Floats, Floats]:
        """The powers (..., bins, fields) that Wick's formula needs for a sky (..., spectra, ℓ).

        A steep spectrum leaks into a bin from the lowest multipoles. So the first power is
        Σ |w_ℓ| C_ℓ, which multiplies any other source's. The second is √Σ (w_ℓ C_ℓ)²/(2ℓ + 1), for
        its own scatter, since those multipoles have few modes. Both are scaled so that a white sky
        gets its mean D_ℓ, and both have what is `leaked`.
        """
        windows, own = np.abs(self._nearest_windows), cl[..., autos(self.pairing.stokes), :]
        squares = windows**2 / (2 * np.arange(cl.shape[-1]) + 1)
        white = self.bands.means(np.ones(cl.shape[-1]))
        linear = np.tensordot(own, windows, ((-2, -1), (2, 3))) / np.einsum("fbfl->fb", windows)
        square = np.tensordot(own**2, squares, ((-2, -1), (2, 3))) / np.einsum("fbfl->fb", squares)
        leaked = self.leaked(cl)
        return (white * linear).mT + leaked, (white * np.sqrt(square)).mT + leaked

    def reported_windows(self, response: Floats) -> Floats:
        """`BandPowers.windows`, for sums of the `windows`: (bins, spectra, lmax + 1)."""
        return windows_on_dl(np.pad(response, ((0, 0), (0, 0), (0, self.omitted_multipoles))))

    def expected(self, cl: Floats) -> Floats:
        """The mean band powers (pairs, bins) of a sky that all channels share, (spectra, lmax + 1),
        or of one that they do not, (channels, channels, spectra, lmax + 1).
        """
        if cl.ndim == 2:
            return np.tensordot(self.windows, cl)
        first, second, _ = zip(*self.pairing.pairs, strict=True)
        return np.einsum("pbsl,psl->pb", self.windows, cl[first, second])

    def wick(self, total: Floats) -> Floats:
        """The covariance (..., bins, pairs, pairs) within each bin by Wick's formula, for the
        components' band powers `total` (..., bins, components, components), noise included.
        """
        of_one_mode = self.pairing.wick(np.ascontiguousarray(np.moveaxis(total, (-2, -1), (0, 1))))
        scales = self.modes[self.pairing.spectrum_of].T ** -0.5
        return np.multiply(np.moveaxis(of_one_mode, (0, 1), (-2, -1)), outer(scales), order="C")

    @cached_property
    def of_splits(self) -> Floats | float:
        """What crossing the splits adds to `wick`: (bins, pairs, pairs)."""
        if self.split_excess is None:
            return 0.0
        return self.wick(self.noise.T[..., None] * np.eye(len(self.noise))) * (
            self.split_excess - 1
        )


def windows_bytes(sizes: Sizes) -> float:
    return 8 * sizes.pair_bands * sizes.spectra * sizes.lmax
