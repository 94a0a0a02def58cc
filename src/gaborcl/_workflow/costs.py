"""Each job's request. A function that is named after a rule gives the cost of its jobs.

The bytes are those of the input files, and those that the stage's own module says it allocates. The
seconds are rough, for one core of a 2024 server. `benchmarks/job_requests.py` checks both.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise

from gaborcl._analysis.analyser import analyser_bytes
from gaborcl._analysis.basis import MAX_BAND_BYTES, pass_bytes
from gaborcl._estimators.band_powers.pair_bands import windows_bytes
from gaborcl._estimators.band_powers.pair_covariance import blocks_bytes
from gaborcl._estimators.band_powers.weights import weights_bytes
from gaborcl._estimators.covariance.goodness_skies import are_mixed, new_skies
from gaborcl._estimators.covariance.readout import listed_pairs
from gaborcl._estimators.iterated_model import PREFIX
from gaborcl._estimators.joint.fit import joint_fit_bytes
from gaborcl._estimators.joint.source_spectra import source_stream_bytes
from gaborcl._estimators.likelihood.model import tensor_bytes
from gaborcl._estimators.limits.bound import needs_dense_matrix
from gaborcl._estimators.limits.ring_fisher import ring_fisher_bytes
from gaborcl._estimators.qml.plan import Design, qml_cost
from gaborcl._estimators.qml.wiener import wiener_bytes
from gaborcl._estimators.splits.differences import NOISE_MAPS
from gaborcl._experiment.filters import sky_outputs, sky_plan, stored_elements
from gaborcl._experiment.settings import Settings
from gaborcl._io.matrix_file import matrix_bytes
from gaborcl._io.sacc_file import MOST_DENSE
from gaborcl._moments.filtered.response import filtered_kernel_bytes
from gaborcl._moments.filtered.shell_powers import (
    COMB_SKIES,
    planned_noises,
    planned_sets,
    shell_powers_bytes,
    shell_stream_bytes,
)
from gaborcl._moments.kernel import kernel_bytes
from gaborcl._moments.noise import analytic_noise_bytes
from gaborcl._moments.probe_maps import UNTABLED_CHUNK
from gaborcl._moments.probe_run import block_bytes, planned_maps
from gaborcl._moments.signal import signal_covariance_bytes
from gaborcl._moments.simulated_noise import batch_bytes
from gaborcl._moments.split_noise import ROUNDS, SIMULATIONS
from gaborcl._parallel import MOST_WORKERS
from gaborcl._simulation.random import STREAMS
from gaborcl._simulation.shells import COMBS, narrow_edges
from gaborcl._simulation.simulate import simulator_bytes
from gaborcl._survey.build import survey_bytes
from gaborcl._survey.filters.matrix import NOISE_PASSES
from gaborcl._survey.filters.pipeline import SHELLS
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.sizes import Sizes

# A request is the first plus the second times the job's data. The margins are for what the fits
# miss, and for much slower machines.
_SPARE_MB, _MEMORY_MARGIN = 400, 1.25
_SPARE_MINUTES, _TIME_MARGIN = 5, 8
_INTERPRETER_MB = 120
# The libraries that only the jobs which read maps import.
_READERS_BYTES = 1e8
_START_SECONDS = 0.2
_READ_BYTES_A_SECOND = 1e9
# For each map that passes through the tables of a basis.
_TABLE_BYTES_A_SECOND = 3.3e10
_PIXEL_SECONDS = 2.5e-8
# A step of the Wiener filter takes as long as so many transforms.
_STEP_TRANSFORMS, _USUAL_STEPS = 1.2, 20
_MOST_THREADS = 4
# Shorter jobs gain too little from threads to keep others waiting.
_LONG_SECONDS = 10
# With so many, most steps are so short that threads wait for the interpreter.
_MANY_PATCHES = 32


@dataclass(frozen=True)
class Cost:
    """What a job holds beside the interpreter, and its time on one core."""

    bytes: float
    seconds: float
    threads: int = 1

    @property
    def mem_mb(self) -> int:
        return math.ceil(_SPARE_MB + _MEMORY_MARGIN * self.bytes / 1e6)

    @property
    def least_mb(self) -> float:
        """The job cannot run in less: no estimate is twice too high."""
        return max(_INTERPRETER_MB, self.bytes / 2e6)

    @property
    def runtime(self) -> int:
        """In minutes."""
        return math.ceil(_SPARE_MINUTES + _TIME_MARGIN * self.seconds / 60)

    @property
    def work_ms(self) -> int:
        return round(1e3 * (_START_SECONDS + self.seconds))


@dataclass(frozen=True)
class Job:
    """`files` holds the bytes of each named input that exists, `count` is the number of its
    simulations, and `cores` those of the run.
    """

    settings: Settings
    sizes: Sizes
    files: Mapping[str, float] = field(default_factory=dict)
    count: int = 1
    cores: int = 1

    def without(self, name: str) -> "Job":
        """The job, if it never opens one of its inputs."""
        return replace(self, files={key: size for key, size in self.files.items() if key != name})

    def cost(self, working: float, seconds: float, *, threaded: bool = False) -> Cost:
        """For a job that loads its inputs, and needs so many more bytes and seconds."""
        loaded = sum(self.files.values())
        threads = _MOST_THREADS if threaded and seconds > _LONG_SECONDS else 1
        return Cost(loaded + working, loaded / _READ_BYTES_A_SECOND + seconds, threads)


# The times of which the others are made.


def _transform_seconds(sizes: Sizes) -> float:
    """One transform by ducc0 of one patch, on the map's rings."""
    legendre = 6e-11 * sizes.lmax * sizes.orders * sizes.rings
    return (5e-4 + legendre + 1.5e-8 * sizes.ring_pixels) * min(sizes.parameters, 2)


def _analysis_seconds(sizes: Sizes) -> float:
    """One map through every window of every patch, by ducc0."""
    return sizes.patches * sizes.transforms * _transform_seconds(sizes)


def _pass_seconds(sizes: Sizes) -> float:
    """One pass over m, on the rings about a patch's centre."""
    functions = 5e-9 * sizes.lmax * sizes.own_rings
    products = 2e-11 * sizes.inputs * sizes.lmax * (sizes.own_rings + 2 * sizes.inputs)
    return sizes.own_orders * (1e-3 + functions + products) * sizes.parameters**2


def realisation_seconds(sizes: Sizes) -> float:
    """To draw one sky with its noise in every channel, and analyse it."""
    drawing = (sizes.factors + sizes.sky_tables) / _TABLE_BYTES_A_SECOND
    drawing = drawing or min(sizes.patches, 4) * _transform_seconds(sizes)
    drawing += _PIXEL_SECONDS * sizes.parameters * sizes.pixels
    analysis = _analysis_seconds(sizes) / 2
    if sizes.tables:
        pixels = sizes.transforms * sizes.patches * sizes.patch_pixels
        analysis = sizes.tables / _TABLE_BYTES_A_SECOND + _PIXEL_SECONDS * pixels
    if sizes.steps:
        analysis += sizes.steps * _STEP_TRANSFORMS * _transform_seconds(sizes)
    return sizes.channels * (drawing + analysis) + sizes.further_fields * drawing


def _matrix_seconds(job: Job) -> float:
    """One map through each observation matrix."""
    return 3e-10 * stored_elements(job.settings)


def _filtered_seconds(job: Job) -> float:
    """A realisation, with its sky and its noise through any matrices."""
    passes = 1 + NOISE_PASSES + job.sizes.steps
    return realisation_seconds(job.sizes) + passes * _matrix_seconds(job)


def _likelihood_seconds(sizes: Sizes) -> float:
    """One fit."""
    blocks = sizes.patches if sizes.masked else sizes.groups
    each_block = 2e-3 + 2e-10 * sizes.inputs**3 * sizes.bands
    return blocks * each_block + 1e-9 * sizes.groups * (sizes.bands * sizes.inputs) ** 2


def _design(job: Job) -> Design:
    known = ("lmax", "stokes", "radius", "bins", "patches", "channels", "symmetric")
    return Design(
        geometry=job.settings.geometry,
        correlated=not all(noise.is_white for noise in job.settings.config.noises),
        **{name: getattr(job.sizes, name) for name in known},
    )


# The rules, in the order of the data. The first three run before the survey, with its outline.


def spectrum(job: Job) -> Cost:
    lmax = job.settings.camb_lmax
    if job.settings.cosmology is None:
        return Cost(0, 0)
    return Cost(1.2e8 + 1.3e5 * lmax, 1.5 + lmax / 500, _MOST_THREADS)


def derivatives(job: Job) -> Cost:
    camb = spectrum(job)
    # These two scale spectra that are known. Any other takes a step of CAMB each way.
    if stepped := set(job.settings.config.parameters) - {"r", "lensing"}:
        return replace(camb, seconds=2 * len(stepped) * camb.seconds)
    return Cost(camb.bytes / 2, camb.seconds / 2, camb.threads)


def survey(job: Job) -> Cost:
    sizes = job.sizes
    seconds = sizes.by_stokes(2.3e-6, 7e-6) * sizes.patches * sizes.patch_pixels
    # Choosing windows takes some time however few the pixels.
    seconds += 3e-7 * sizes.values + 0.1 * sizes.groups * sizes.parameters**2
    working = survey_bytes(sizes, len(job.settings.templates))
    if job.settings.lowers_band_limit:
        by_transforms = replace(sizes, tables=0, factors=0)
        working = max(working, simulator_bytes(by_transforms, sets=1))
    if elements := stored_elements(job.settings):
        working, seconds = working + matrix_bytes(elements), seconds + 1e-7 * elements
    if job.settings.config.observed and job.settings.config.has_splits:
        # The outline cannot tell a footprint's tables.
        tables = basis(job).bytes or min(10 * sizes.lmax**3, MAX_BAND_BYTES)
        working += simulator_bytes(sizes, sets=SIMULATIONS) / sizes.channels + tables
        seconds += ROUNDS * SIMULATIONS * realisation_seconds(sizes) / 8
    return job.cost(_READERS_BYTES + working, seconds, threaded=True)


def skies(job: Job) -> Cost:
    """A few at a time, on the whole map."""
    sizes, pixels = job.sizes, job.settings.map_size
    everywhere = replace(sizes, pixels=pixels, orders=sizes.lmax, tables=0, coefficients=0)
    seconds = len(sky_outputs(job.settings)) * (0.01 + 1.5e-7 * pixels * sizes.parameters)
    return job.cost(_READERS_BYTES + simulator_bytes(everywhere, sets=4), seconds)


filtered_skies = skies


def observed(job: Job) -> Cost:
    # It reads no basis.
    sizes = replace(job.sizes, on_disc=False)
    maps = job.settings.config.most_splits or 1
    working = sizes.view_bytes + analyser_bytes(sizes) + 24 * maps * sizes.values + _READERS_BYTES
    # The check for aliasing may run CAMB.
    return job.cost(working, 1 + maps * sizes.channels * _analysis_seconds(sizes), threaded=True)


def basis(job: Job) -> Cost:
    sizes = job.sizes
    stored = sizes.tables + sizes.factors + sizes.sky_tables
    seconds = 2 * _pass_seconds(sizes) if sizes.on_disc else 8e-9 * stored
    return job.cost(stored + pass_bytes(sizes) * bool(stored), seconds)


def _shell_count(sizes: Sizes) -> int:
    return len(narrow_edges(sizes.lmax, sizes.lmax)) - 1 + bool(sizes.steps) * sizes.bins // 2


def shells(job: Job) -> Cost:
    sizes, plan = job.sizes, sky_plan(job.settings)
    each_set = sizes.parameters * (SHELLS if plan else _shell_count(sizes))
    accuracy = job.settings.config.error_accuracy
    values = sizes.values / sizes.channels
    sets = plan.sets if plan else planned_sets(values, each_set, accuracy, sizes.steps)
    each_sky = (sizes.filters + 1) / 2 * realisation_seconds(sizes) / sizes.channels
    each_set += bool(sizes.steps and not plan) * sizes.parameters * COMBS * COMB_SKIES
    seconds = sets * each_set * (each_sky + (1 + sizes.steps) * _matrix_seconds(job))
    seconds += planned_noises(sets, accuracy) * _filtered_seconds(job)
    return job.cost(shell_stream_bytes(sizes, _shell_count(sizes)), seconds / STREAMS)


def filter_response(job: Job) -> Cost:
    sizes, plain = job.sizes, _plain_kernel(job)
    working = 4 * shell_powers_bytes(sizes, _shell_count(sizes)) + filtered_kernel_bytes(sizes)
    seconds = 2 * sizes.channels * _analysis_seconds(sizes) + 1e-9 * sizes.channels * working
    return Cost(plain.bytes + working, plain.seconds + seconds, plain.threads)


def kernel(job: Job) -> Cost:
    sizes = job.sizes
    if not sizes.filters:
        return _plain_kernel(job)
    working = filtered_kernel_bytes(sizes)
    return job.cost(working, 1e-9 * working * sizes.channels**2)


def _plain_kernel(job: Job) -> Cost:
    sizes = job.sizes
    removals = 20 * sizes.patches * sizes.templates * _transform_seconds(sizes)
    seconds = 3 * _analysis_seconds(sizes) + removals + sizes.by_stokes(2e-7, 2e-6) * sizes.lmax**2
    return job.cost(kernel_bytes(sizes), seconds, threaded=True)


def signal_covariance(job: Job) -> Cost:
    sizes = job.sizes
    seconds = 0 if sizes.footprint else sizes.groups * _pass_seconds(sizes)
    seconds += 3 * _analysis_seconds(sizes) * sizes.masked
    return job.cost(signal_covariance_bytes(sizes), seconds, threaded=sizes.footprint)


def noise_simulations(job: Job) -> Cost:
    held = batch_bytes(job.sizes, job.count, keep_maps=job.settings.config.keeps_noise_maps)
    return job.cost(simulator_bytes(job.sizes, held), job.count * realisation_seconds(job.sizes))


def noise(job: Job) -> Cost:
    """It adds up any batches of simulations, one at a time."""
    sizes, keep_maps = job.sizes, job.settings.config.keeps_noise_maps
    simulated = batch_bytes(sizes, job.count, keep_maps=keep_maps) if job.count > 1 else 0
    seconds = sizes.channels * (2 + sizes.templates) * _analysis_seconds(sizes)
    working = analytic_noise_bytes(sizes) + 2 * simulated + filtered_kernel_bytes(sizes)
    return job.without("noise_batches").cost(working, seconds, threaded=True)


def weights(job: Job) -> Cost:
    sizes = job.sizes
    operations = sizes.inputs * (sizes.block_bytes / 8 + sizes.patches * windows_bytes(sizes))
    working = weights_bytes(sizes) + 3 * windows_bytes(sizes) + filtered_kernel_bytes(sizes)
    return job.cost(working, 4e-10 * operations)


def probes(job: Job) -> Cost:
    sizes, config = job.sizes, job.settings.config
    each, workers = _filtered_seconds(job), min(job.cores, MOST_WORKERS)
    pairs = listed_pairs(sizes.pairs, sizes.spectra, joint=config.joint)
    is_exact = sizes.symmetric and sizes.lmax <= job.settings.geometry.sampled_limit
    if is_exact and not (pairs or job.settings.simulations):
        cost = job.cost(simulator_bytes(sizes, workers=workers), new_skies(sizes.values) * each)
        return replace(cost, threads=workers)
    rows = sizes.bands + pairs * sizes.bins
    modes = min(b**2 - a**2 for a, b in pairwise(job.settings.bins.edges))
    modes_seen = modes * sizes.pixels / job.settings.geometry.count
    maps, block = planned_maps(sizes, rows, config.error_accuracy, modes_seen)
    if sizes.patches >= _MANY_PATCHES and config.realisations >= maps:
        # The realisations make better use of the other cores.
        workers = max(workers // 2, 1)
    held, then = block_bytes(sizes, rows, block)
    then += 4 * blocks_bytes(sizes)
    sets = math.inf if sizes.tables else UNTABLED_CHUNK
    working = simulator_bytes(sizes, held, then, sets, workers) + windows_bytes(sizes)
    products = 2e-11 * maps * block * sizes.coefficients * sizes.channels * sizes.parameters
    if not (are_mixed(sizes.values) or config.joint):
        maps += new_skies(sizes.values)
    return replace(job.cost(working, maps * each + products), threads=workers)


def source_spectra(job: Job) -> Cost:
    section = job.settings.config.foregrounds
    working, maps = source_stream_bytes(job.sizes, section.model() if section else Foregrounds())
    return job.cost(working, maps * realisation_seconds(job.sizes))


def differences(job: Job) -> Cost:
    sizes = job.sizes
    held = 4 * NOISE_MAPS * sizes.coefficients / sizes.channels + _READERS_BYTES
    held += 24 * job.settings.config.most_splits * sizes.values / sizes.channels
    seconds = NOISE_MAPS * _filtered_seconds(job) + sizes.channels
    return job.cost(simulator_bytes(sizes, held), seconds)


def tensors(job: Job) -> Cost:
    sizes = job.sizes
    seconds = _pass_seconds(sizes) + 1.5e-10 * sizes.own_orders * (sizes.bands * sizes.inputs) ** 2
    return job.cost(tensor_bytes(sizes), sizes.groups * seconds, threaded=True)


def qml_filter(job: Job) -> Cost:
    filtering = qml_cost(_design(job))
    return job.cost(simulator_bytes(job.sizes) + filtering.bytes, filtering.seconds, threaded=True)


def qml_steps(job: Job) -> Cost:
    sizes = _iterated(job).sizes
    seconds = 30 * max(sizes.filters, 1) * realisation_seconds(sizes) / sizes.channels
    return job.cost(2 * wiener_bytes(sizes), 2 + seconds)


def limits(job: Job) -> Cost:
    sizes = job.sizes
    working = (30 + 15 * sizes.parameters) * sizes.patch_pixels
    seconds = 1e-7 * sizes.patches * sizes.patch_pixels * sizes.parameters
    has_bound = sizes.patches == sizes.channels == 1
    if has_bound and needs_dense_matrix(_design(job), job.settings.config.error_bound):
        dense = qml_cost(_design(job))
        return job.cost(working + dense.bytes, seconds + dense.seconds / 2, threaded=True)
    per_m = ring_fisher_bytes(sizes) if has_bound and not sizes.masked else 0
    return job.cost(working + per_m, seconds + 2e-10 * per_m * sizes.parameters * sizes.own_rings)


def realisations(job: Job) -> Cost:
    held = 16 * job.count * job.sizes.patches * job.sizes.pairs * job.sizes.inputs
    maps = job.settings.config.most_splits or 1
    held += 4 * min(16 * maps * job.sizes.values, 60_000_000) * (maps > 1)
    return job.cost(simulator_bytes(job.sizes, held), maps * job.count * _filtered_seconds(job))


def results(job: Job) -> Cost:
    """Any job that reads some work files, and copies or sums them."""
    return job.cost(sum(job.without("survey").files.values()) / 2, 0.1)


def gls_fits(job: Job) -> Cost:
    """Also any job that makes the estimators for one fit."""
    sizes, read = job.sizes, results(job)
    if not job.settings.config.joint:
        return read
    each = 0.02 + 1e-7 * sizes.pair_bands * (3 * sizes.pairs + sizes.lmax)
    # The sources' simulations are copied as they are joined.
    sources = sum(size for name, size in job.files.items() if name.startswith("source_streams"))
    return job.cost(joint_fit_bytes(sizes, job.count) + sources, (job.count + 4) * each)


def forecast(job: Job) -> Cost:
    """Any job that makes the estimators, and fits nothing."""
    return gls_fits(replace(job, count=0))


def likelihood_fits(job: Job) -> Cost:
    sizes = job.sizes
    working = 80 * sizes.bands * sizes.inputs**2 + 32 * job.count * sizes.bands**2
    return job.cost(working, job.count * _likelihood_seconds(sizes))


def qml_fits(job: Job) -> Cost:
    if "qml_steps" in job.files:
        drawing, fitting = of_rule("qml_realisations", job), gls_fits(job)
        return Cost(
            drawing.bytes + fitting.bytes - job.cost(0, 0).bytes, drawing.seconds + fitting.seconds
        )
    filtering = qml_cost(_design(job))
    seconds = job.count * (realisation_seconds(job.sizes) + filtering.fit_seconds)
    return job.cost(simulator_bytes(job.sizes) + filtering.stored_bytes / 2, seconds)


def map_fit(job: Job) -> Cost:
    return gls_fits(job) if "observed" in job.files else qml_fits(job)


def patches(job: Job) -> Cost:
    sizes, fit = job.sizes, gls_fits(job)
    seconds = fit.seconds + 2 * _likelihood_seconds(sizes) + 0.02 * sizes.patches
    return Cost(fit.bytes + sizes.block_bytes + 3 * windows_bytes(sizes), seconds)


def cross_spectra(job: Job) -> Cost:
    sizes, fit = job.sizes, gls_fits(job.without("data"))
    dense = 8 * sizes.pair_bands**2 if sizes.pair_bands <= MOST_DENSE else 0
    # SACC and astropy copy the covariance five times as they write it.
    held = 6 * dense + 3 * windows_bytes(sizes) + _READERS_BYTES
    held += 16 * job.settings.config.realisations * sizes.pair_bands
    return Cost(fit.bytes + held, fit.seconds + 1 + 1e-3 * sizes.pair_bands + 1e-8 * dense)


def patches_figure(job: Job) -> Cost:
    sizes = job.sizes
    working = _READERS_BYTES + 24 * sizes.pixels + 40 * sizes.patch_pixels
    return job.cost(working, 1 + 3e-7 * sizes.patches * sizes.patch_pixels)


def weights_file(job: Job) -> Cost:
    sizes = job.sizes
    written = 4 * sizes.patches * sizes.transforms * job.settings.map_size
    return job.cost(_READERS_BYTES + sizes.view_bytes + 2 * written, 1 + 1e-8 * written)


def _iterated(job: Job) -> Job:
    """The job with the Wiener filter for its analysis, which has an input at every multipole."""
    sizes, edges = job.sizes, job.settings.bins.edges
    inputs = min(sizes.lmax, int(1.15 * edges[-1]))
    iterated = replace(
        sizes,
        inputs=inputs,
        coefficients=sizes.channels * sizes.parameters * inputs * min(inputs, 2 * sizes.orders),
        transforms=sizes.parameters,
        filters=max(sizes.filters, 1),
        footprint=True,
        symmetric=False,
        steps=_USUAL_STEPS,
    )
    return replace(job, sizes=iterated)


def of_rule(rule: str, job: Job) -> Cost:
    """A rule of the iterated model costs what the plain one would with its sizes and its filter."""
    if rule in globals():
        return globals()[rule](job)
    job = _iterated(job)
    cost = of_rule(rule.removeprefix(PREFIX), job)
    filters_maps = "basis" in job.files or not job.files.keys() - {"survey"}
    return replace(cost, bytes=cost.bytes + filters_maps * wiener_bytes(job.sizes))


def paper_windows(job: Job) -> Cost:
    """Whole kernels of windows of their own, and rows of h for every m."""
    sizes = job.sizes
    working = (200 + sizes.own_orders / 2) * sizes.lmax**2 + pass_bytes(sizes)
    return job.cost(working, 5 * _pass_seconds(sizes))


def paper_patch_averages(job: Job) -> Cost:
    return likelihood_fits(replace(job, count=job.count * job.sizes.patches))
