"""Whether the errors are as accurate as they say, where bins share their probes.

    python workflow/studies/shared_errors.py [CASE ...]

Each case's errors are found with several seeds, and compared with one long run that shares nothing.
"""

import logging
import sys
from dataclasses import dataclass, field, replace

import numpy as np

from gaborcl._analysis.basis import Basis
from gaborcl._estimators.covariance.covariance import Covariance
from gaborcl._estimators.covariance.probes import Options, make_covariance
from gaborcl._estimators.covariance.readout import BandReadout
from gaborcl._estimators.model import Choices, Model
from gaborcl._resolution.instrument import gaussian_beam
from gaborcl._sphere.directions import frame
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.bands import Bins, even_edges
from gaborcl._survey.build import build_survey
from gaborcl._survey.cosmology import MODELS, camb_spectra
from gaborcl._survey.filters.scans import ScanPattern
from gaborcl._survey.noise import stokes_variance
from gaborcl._survey.recipe import Layout, MapRecipe
from gaborcl._survey.windows import Adaptive, Patch
from gaborcl._types import Floats, Ints

GEOMETRY, LMAX = Healpix(128), 320
CENTRE, HOLES = (20.0, -45.0), 300
SEEDS, LONG_RUN_SEED, LONG_RUN_ACCURACY = range(1, 7), 99, 0.004
ELL = np.arange(LMAX + 1)


@dataclass(frozen=True)
class Case:
    """The spectra are multiplied by `feature`. With no `tables`, low bins get maps of their own."""

    stokes: str
    edges: tuple[int, ...] = tuple(even_edges(22, 30, 249))
    radius_deg: float = 40
    feature: Floats = field(default_factory=lambda: np.ones(LMAX + 1))
    scans: ScanPattern | None = None
    disc: bool = False
    tables: bool = True


CASES = {
    "holes": Case("QU"),
    "spike": Case("I", feature=np.where(abs(ELL - 120) < 2, 6, 1) * np.where(ELL < 190, 1, 0.4)),
    "bump": Case("QU", feature=1 + 1.5 * np.exp(-0.5 * ((ELL - 131) / 3) ** 2)),
    "scans": Case("I", scans=ScanPattern(3, (35.0, -35.0), 45.0)),
    "disc": Case("IQU", tuple(even_edges(12, 20, 259)), radius_deg=35, disc=True),
    "low_bins": Case("I", tuple(even_edges(25, 2, 251)), radius_deg=110, tables=False),
}


def model_of(case: Case) -> Model:
    """A cap with holes of 1°, whose noise grows fourfold from one side to the other."""
    axes = frame(*CENTRE)
    holes = np.random.default_rng(1).normal(size=(3, HOLES))
    holes /= np.linalg.norm(holes, axis=0)

    def mask(pixels: Ints) -> Floats:
        vectors = GEOMETRY.vectors(pixels)
        in_cap = vectors @ axes[2] > np.cos(np.radians(case.radius_deg))
        return 1.0 * in_cap * ((vectors @ holes).max(axis=1) < np.cos(np.radians(1)))

    def variance(pixels: Ints) -> Floats:
        across = GEOMETRY.vectors(pixels) @ axes[0] / np.sin(np.radians(case.radius_deg))
        return stokes_variance(case.stokes, 0.01 * 4 ** across.clip(-1, 1), np.sqrt(2))

    lon, lat = CENTRE
    disc = [Patch(lon=lon, lat=lat, window=Adaptive(radius_deg=case.radius_deg))]
    bins = Bins(edges=case.edges, shape="template")
    survey = build_survey(
        geometry=GEOMETRY,
        stokes=case.stokes,
        cl=camb_spectra(MODELS["planck2018"], LMAX, case.stokes) * case.feature,
        maps=[MapRecipe(beam=gaussian_beam(30, LMAX), variance=variance, filter=case.scans)],
        layout=Layout(patches=disc if case.disc else None, mask=mask, taper_deg=1.5),
        bins=bins,
    )
    return Model(survey, Choices(bins), **({} if case.tables else {"basis": Basis()}))


def covariance_of(model: Model, seed: int, options: Options) -> Covariance:
    readout = BandReadout(model.survey, model.weights, model.pair_weights, model.to_cmb)
    return make_covariance(model.simulator(seed), model.weights, model.noise, readout, options)


def report(name: str) -> None:
    model = model_of(CASES[name])
    usual = Options(filtering=model.filtering)
    long = replace(usual, accuracy=LONG_RUN_ACCURACY, shared=False)
    truth = covariance_of(model, LONG_RUN_SEED, long)
    runs = [covariance_of(model, seed, usual) for seed in SEEDS]
    misses = np.array([np.sqrt(run.total.diagonal() / truth.total.diagonal()) - 1 for run in runs])
    pulls = misses / np.hypot([run.accuracy for run in runs], truth.accuracy)
    chi2 = np.mean([np.linalg.solve(run.total, truth.total).diagonal() for run in runs])
    skies, noises = np.mean([run.probes[:, -1] for run in runs], axis=0)
    print(
        f"{name}: {skies:.0f} skies and {noises:.0f} noises; errors miss by "
        f"{np.sqrt((misses**2).mean()):.2%} rms, which is {np.sqrt((pulls**2).mean()):.2f} of what "
        f"they state; the worst bin has {np.sqrt((pulls**2).mean(axis=0)).max():.1f} over the "
        f"seeds, and the worst of all is {np.abs(pulls).max():.1f}; χ²/dof would be {chi2:.3f}",
        flush=True,
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for case_name in sys.argv[1:] or CASES:
        report(case_name)
