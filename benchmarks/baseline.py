"""What a user would write without gaborcl, on the reference experiment."""

import time
from importlib.util import find_spec

import healpy as hp
import numpy as np

from gaborcl._core.survey import Survey
from gaborcl._types import Floats


class Baseline:
    """The survey's one patch as whole-sky maps."""

    def __init__(self, survey: Survey) -> None:
        self.nside, self.lmax, self.cl = survey.nside, survey.lmax, survey.cl * survey.transfer
        self.window, self.sigma = np.zeros((2, 12 * survey.nside**2))
        self.window[survey.pixels] = survey.view(0).weights[0]
        self.sigma[survey.pixels] = np.sqrt(survey.channels[0].variance)
        self._pixels = survey.pixels
        self._rng = np.random.default_rng(1)

    def sky(self) -> Floats:
        sky = hp.synfast(self.cl, self.nside, lmax=self.lmax)
        # Noise is drawn under the window only, which favours the baseline.
        sky[self._pixels] += self.sigma[self._pixels] * self._rng.standard_normal(len(self._pixels))
        return np.asarray(sky)

    def healpy(self) -> None:
        hp.anafast(self.sky() * self.window, lmax=self.lmax, iter=0)

    def seconds_each(self, count: int) -> float:
        self.healpy()
        start = time.perf_counter()
        for _ in range(count):
            self.healpy()
        return (time.perf_counter() - start) / count

    def namaster(self, *, model: bool) -> None:
        """A realisation, or else the coupling matrix and the approximate covariance."""
        import pymaster as nmt

        maps = None if model else [self.sky()]
        field = nmt.NmtField(
            self.window, maps, spin=0, n_iter=0, n_iter_mask=0, lmax=self.lmax, lmax_mask=self.lmax
        )
        if not model:
            nmt.compute_coupled_cell(field, field)
            return
        workspace = nmt.NmtWorkspace.from_fields(
            field, field, nmt.NmtBin.from_lmax_linear(self.lmax, 50)
        )
        covariance = nmt.NmtCovarianceWorkspace.from_fields(field, field)
        nmt.gaussian_covariance(covariance, 0, 0, 0, 0, *[[self.cl]] * 4, workspace)

    def pspy(self, *, model: bool) -> None:
        """A realisation, or else the couplings of the mean and of the approximate covariance."""
        from pspy import so_cov, so_map, so_mcm, so_spectra, sph_tools

        window = so_map.healpix_template(1, self.nside)
        window.data[:] = self.window
        if model:
            so_mcm.mcm_and_bbl_spin0(
                window, None, self.lmax, niter=0, type="Cl", return_coupling_only=True
            )
            so_cov.cov_coupling_spin0(window, self.lmax, niter=0)
            return
        sky = window.copy()
        sky.data[:] = self.sky()
        so_spectra.get_spectra(sph_tools.get_alms(sky, window, 0, self.lmax))


def rivals() -> list[str]:
    """The methods of `Baseline` whose packages are installed."""
    return [
        name for name, package in (("namaster", "pymaster"), ("pspy", "pspy")) if find_spec(package)
    ]
