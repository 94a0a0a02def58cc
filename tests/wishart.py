"""Several channels on the whole sky, where each bin's band powers have a Wishart distribution."""

import numpy as np

from gaborcl._estimators.band_powers.pair_bands import PairBands
from gaborcl._estimators.band_powers.pair_covariance import PairCovariance
from gaborcl._estimators.joint.fit import JointFit
from gaborcl._estimators.joint.model import JointModel
from gaborcl._estimators.joint.source_mix import sources
from gaborcl._estimators.joint.source_spectra import SourceSpectra
from gaborcl._estimators.joint.weights import JointWeights
from gaborcl._survey.bands import Bins, dl_per_cl, make_bands
from gaborcl._survey.fields import COMPONENTS, SPECTRA, as_matrix
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.seds import Passband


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
        count = 1 + len(self.foregrounds.components)
        mismatch = np.zeros((count, len(self.modes), len(stokes), len(ghz), len(ghz)))
        pair_bands = PairBands(pairing, bands, windows, self.noise, modes, mismatch)
        self.model = JointModel(pair_bands, self.foregrounds, self.passbands)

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

    def joint(self):
        return JointFit(JointWeights(self.model), self.covariance())

    def source_spectra(self, skies=256):
        """From each mode of each source, which all channels share, and of each channel's noise."""
        stokes, foregrounds, rng = self.stokes, self.foregrounds, np.random.default_rng(99)
        at_pivots = foregrounds.cl(stokes, foregrounds.values(stokes), self.lmax)
        cl = np.concatenate([self.cl[None], at_pivots])[sources(foregrounds, stokes)[0]]
        powers = []
        for binning, noise, modes in zip(self.binning, self.noise.T, self.modes, strict=True):
            shape = (len(stokes), int(modes))
            roots = np.linalg.cholesky([as_matrix(stokes, one @ binning) for one in cl])
            shared = np.hstack([root @ rng.normal(size=(skies, *shape)) for root in roots])
            # On the whole sky, no low multipoles leak into a bin.
            shared = np.hstack([shared, 0 * shared[:, len(stokes) :]])
            slots = [
                np.hstack([shared, rms[:, None] * rng.normal(size=(skies, *shape))])
                for rms in np.sqrt(noise).reshape(-1, len(stokes))
            ]
            powers.append([slots[a] @ slots[b].mT / modes for a, b in self.pairing.channel_pairs])
        powers = np.reshape(powers, (len(powers), len(powers[0]), skies, -1))
        shells = np.repeat([[True], [False]], self.lmax + 1, axis=1)
        leak = np.zeros((2, len(powers), len(cl)))
        return SourceSpectra.joined([SourceSpectra(powers, cl, shells, leak)])
