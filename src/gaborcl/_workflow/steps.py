"""The steps that fill the store. Each reads, calls the library and writes."""

from pathlib import Path

import numpy as np

from gaborcl._core.analysis import Analyser
from gaborcl._core.bound import error_bound
from gaborcl._core.build import analytic_model
from gaborcl._core.cosmology import MODELS, camb_spectrum
from gaborcl._core.estimate import Estimator
from gaborcl._core.knox import knox_error
from gaborcl._core.overlap import tabulate_overlap
from gaborcl._core.polar import polar_basis
from gaborcl._core.simulated_noise import NoiseSums, sum_noise, with_simulated_noise
from gaborcl._experiment.observe import read_maps, read_survey
from gaborcl._experiment.settings import read_spectrum_file
from gaborcl._io.store import load, save
from gaborcl._workflow.job import Job
from gaborcl._workflow.products import Products


def spectrum(job: Job) -> None:
    settings = Products.of(job).settings
    given = settings.given.spectrum
    if given.file is not None:
        save(job.path, read_spectrum_file(given, settings.lmax))
    else:
        save(
            job.path,
            camb_spectrum(MODELS[given.model] if given.model else given.camb or {}, settings.lmax),
        )


def survey(job: Job) -> None:
    products = Products.of(job)
    save(job.path, read_survey(products.settings, products.array("spectrum")))


def model(job: Job) -> None:
    products = Products.of(job)
    save(job.path, analytic_model(products.survey, products.settings.bins))


def overlap(job: Job) -> None:
    products = Products.of(job)
    save(job.path, tabulate_overlap(products.survey, products.model().bands))


def limits(job: Job) -> None:
    products = Products.of(job)
    white = products.model()
    bands, powers = white.bands, Estimator(white, "gls").asymptote
    # An extra band that the inputs barely see has no meaningful fit.
    powers = white.amplitudes(powers, floor=True)[:-1]
    save(
        job.path,
        np.array([knox_error(products.survey, bands), error_bound(products.survey, bands, powers)]),
    )


def basis(job: Job) -> None:
    save(job.path, polar_basis(Products.of(job).survey))


def observed(job: Job) -> None:
    products = Products.of(job)
    maps = read_maps(products.settings, products.survey)
    save(job.path, Analyser(products.survey).pseudo_cl(maps[:, None]))


def realisations(job: Job) -> None:
    simulator = Products.of(job).simulator(job.options["seed"])
    indices = range(job.options["start"], job.options["stop"])
    save(job.path, simulator.pseudo_cl(indices, fixed_sky=job.options["fixed_sky"]))


def noise_sums(job: Job) -> None:
    products = Products.of(job)
    indices = range(job.options["start"], job.options["stop"])
    save(job.path, sum_noise(products.simulator(job.options["seed"]), products.model(), indices))


def noise_model(job: Job) -> None:
    products = Products.of(job)
    batches = (load(Path(path), NoiseSums) for path in job.inputs["sums"])
    cross = products.settings.given.cross_map is not None
    save(job.path, with_simulated_noise(products.model(), batches, cross=cross))


def estimates(job: Job) -> None:
    products = Products.of(job)
    estimator = Estimator(products.model(), job.options["estimator"], products.overlap)
    save(job.path, estimator.estimates(products.array("data")))
