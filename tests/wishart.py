"""Several channels on the whole sky, where each bin's band powers have a Wishart distribution."""

import numpy as np

from gaborcl._estimators.joint import Joint, JointCovariance, JointWeights
from gaborcl._estimators.pair_bands import PairBands, PairCovariance
from gaborcl._estimators.pair_model import PairModel
from gaborcl._survey.bands import Bins, dl_per_cl, make_bands
from gaborcl._survey.fields import COMPONENTS, SPECTRA
from gaborcl._survey.foregrounds import Foregrounds, Passband
from gaborcl._survey.pairing import Pairing


class WholeSky:
    """`noise` is each channel's C_ℓ (channels, lmax + 1), and `cl` the CMB's spectra."""

    def __init__(self, stokes, cl, ghz, noise, edges, foregrounds=None, *, autos=True, f_sky=0.1):
        self.stokes, self.cl, self.lmax = stokes, cl, cl.shape[1] - 1
        self.foregrounds = foregrounds or Foregrounds()
        self.passbands = tuple(Passband.at(x) for x in ghz)
        self.pairing = pairing = Pairing(stokes, len(ghz), autos)
        ell = np.arange(self.lmax + 1)
        inside = (ell >= np.array(edges)[:-1, None]) & (ell < np.array(edges)[1:, None])
        self.binning = inside * dl_per_cl(self.lmax) / inside.sum(axis=1, keepdims=True)
        self.modes = np.round(f_sky * inside @ (2 * ell + 1))
        self.noise = np.repeat(noise @ self.binning.T, len(stokes), axis=0)
        own = np.eye(len(cl))[pairing.spectrum_of]
        windows = own[:, None, :, None] * self.binning[None, :, None, :]
        bands = make_bands(Bins(edges=edges), stokes, cl, ell[2:])
        modes = np.tile(self.modes, (len(cl), 1))
        pair_bands = PairBands(pairing, bands, windows, self.noise, modes, 0 * self.noise)
        self.model = PairModel(pair_bands, self.foregrounds, self.passbands)

    def total(self, cl=None, foregrounds=None):
        """The components' covariance in each bin: (bins, components, components)."""
        foregrounds = foregrounds or self.foregrounds
        sky = foregrounds.spectra(self.stokes, self.passbands, self.lmax)
        sky = (sky + (self.cl if cl is None else cl)) @ self.binning.T
        names, letters = SPECTRA[self.stokes], COMPONENTS[self.stokes]
        which = [
            [names.index(x + y if x + y in names else y + x) for y in letters] for x in letters
        ]
        size = self.pairing.components
        matrix = sky[:, :, which].transpose(4, 0, 2, 1, 3).reshape(-1, size, size)
        return matrix + self.noise.T[:, None] * np.eye(size)

    def measured(self, matrices):
        """Band powers (..., pairs, bins) of covariances (..., bins, components, components)."""
        sky = matrices - self.noise.T[:, None] * np.eye(self.pairing.components)
        return sky[..., self.pairing.first, self.pairing.second].mT

    def draw(self, count, seed, total=None):
        """By Bartlett's decomposition."""
        total, rng = self.total() if total is None else total, np.random.default_rng(seed)
        size = total.shape[-1]
        lower = np.tril(rng.normal(size=(count, *total.shape)), -1)
        squares = rng.chisquare(self.modes[:, None] - np.arange(size), (count, *total.shape[:2]))
        factor = np.linalg.cholesky(total) @ (lower + np.sqrt(squares)[..., None] * np.eye(size))
        return self.measured(factor @ factor.mT / self.modes[:, None, None])

    def covariance(self, total=None):
        total = self.total() if total is None else total
        blocks = [self.pairing.wick(c) / n for c, n in zip(total, self.modes, strict=True)]
        return PairCovariance(np.array([blocks]))

    def joint(self, skies=128):
        weights, drawn = JointWeights(self.model), self.draw(skies, 99)
        return Joint(weights, JointCovariance.calibrated(weights, self.covariance(), drawn))
