"""What a user would write without gaborcl."""

import time
from importlib.util import find_spec

import healpy as hp
import numpy as np

from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


class Baseline:
    """The survey's one patch as whole-sky maps, of I or of Q and U."""

    def __init__(self, survey: Survey) -> None:
        self.nside, self.lmax, self.cl = (
            survey.geometry.nside,
            survey.lmax,
            survey.cl * survey.mean_beam_product,
        )
        self.window = np.zeros(12 * survey.geometry.nside**2)
        self.window[survey.pixels] = survey.view(0).weights()[0]
        self._pixels, self._sigma = survey.pixels, np.sqrt(survey.channels[0].variance[0])
        self._rng = np.random.default_rng(1)

    def sky(self) -> Floats:
        if len(self.cl) == 1:
            sky = hp.synfast(self.cl[0], self.nside, lmax=self.lmax)
        else:
            none = 0 * self.cl[0]
            sky = hp.synfast([none, *self.cl[:2], none], self.nside, lmax=self.lmax, new=True)
        # Noise is drawn under the window only, which favours the baseline.
        for row in np.atleast_2d(sky)[-2:]:
            row[self._pixels] += self._sigma * self._rng.standard_normal(len(self._pixels))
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
        """A realisation, or else the coupling matrix and, for I, the approximate covariance."""
        import pymaster as nmt

        polarised = len(self.cl) > 1
        maps = None if model else np.atleast_2d(self.sky())[-2:]
        options = {"n_iter": 0, "n_iter_mask": 0, "lmax": self.lmax, "lmax_mask": self.lmax}
        field = nmt.NmtField(self.window, maps, spin=2 * polarised, purify_b=polarised, **options)
        if not model:
            nmt.compute_coupled_cell(field, field)
            return
        bins = nmt.NmtBin.from_lmax_linear(self.lmax, 50)
        workspace = nmt.NmtWorkspace.from_fields(field, field, bins)
        if not polarised:
            covariance = nmt.NmtCovarianceWorkspace.from_fields(field, field)
            nmt.gaussian_covariance(covariance, 0, 0, 0, 0, *[self.cl] * 4, workspace)


def has_namaster() -> bool:
    return find_spec("pymaster") is not None
