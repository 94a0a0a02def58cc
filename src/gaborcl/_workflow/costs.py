"""Each job's memory and time, from the sizes of its survey and of its input files.

A function that is named after a rule gives the bytes that its job holds, and its seconds on one
core of a 2024 server. The numbers are fits to the jobs' logs: `benchmarks/job_requests.py` shows
how each rule's estimate compares with a run.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from gaborcl._estimators.covariance.probes import calibration_skies
from gaborcl._estimators.joint.source_mix import sources
from gaborcl._estimators.joint.source_spectra import MIXTURES, drawn_skies
from gaborcl._estimators.limits.bound import needs_dense_matrix
from gaborcl._estimators.qml.plan import Design, qml_cost
from gaborcl._experiment.settings import Settings
from gaborcl._io.sacc_file import MOST_DENSE
from gaborcl._moments.probe_stream import ACCURACY, STREAMS, block_capacity, first_block_size
from gaborcl._simulation.simulate import chunk_size
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.fields import links
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.pairing import Pairing
from gaborcl._workflow.cases import cases
from gaborcl._workflow.sizes import Sizes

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
_MOST_THREADS = 4
# Shorter jobs gain too little from threads to keep others waiting.
_LONG_SECONDS = 10
# Each stream of `probes` draws about so many skies and noises at the default accuracy.
_PROBE_MAPS = 180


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
    """`files` holds the bytes of each named input that exists, `count` is the number of simulations
    in a batch, and `cores` those of the run.
    """

    settings: Settings
    sizes: Sizes
    files: Mapping[str, float] = field(default_factory=dict)
    count: int = 1
    cores: int = 1

    @property
    def bands(self) -> int:
        """With those outside the bins."""
        return self.sizes.spectra * (len(self.settings.bins.edges) + 3)

    @property
    def pairs(self) -> int:
        """The spectra between all the channels."""
        sizes, autos = self.sizes, self.settings.config.with_auto_spectra
        return len(Pairing(sizes.stokes, sizes.channels, autos).pairs)

    @property
    def pair_bands(self) -> int:
        return self.pairs * (len(self.settings.bins.edges) - 1)

    def without(self, name: str) -> "Job":
        """The job, if it never opens one of its inputs."""
        return replace(self, files={key: size for key, size in self.files.items() if key != name})

    def cost(self, working: float, seconds: float, *, threaded: bool = False) -> Cost:
        """For a job that loads its inputs, and needs so many more bytes and seconds."""
        loaded = sum(self.files.values())
        threads = _MOST_THREADS if threaded and seconds > _LONG_SECONDS else 1
        return Cost(loaded + working, loaded / _READ_BYTES_A_SECOND + seconds, threads)


# What several rules have in common.


def _by_stokes(sizes: Sizes, temperature: float, polarised: float) -> float:
    """The first for I, the second for QU, and their sum for IQU."""
    return {"I": temperature, "QU": polarised, "IQU": temperature + polarised}[sizes.stokes]


def _view_bytes(sizes: Sizes) -> float:
    """A patch's angles, weights and templates, and a transform's buffers."""
    return sizes.parameters * (65 * sizes.patch_pixels + 16 * sizes.ring_pixels)


def _coupling_bytes(sizes: Sizes) -> float:
    return _by_stokes(sizes, 50, 300) * sizes.lmax**2


def _removal_bytes(sizes: Sizes) -> float:
    """The templates' harmonic coefficients."""
    return 24 * sizes.templates * sizes.parameters * sizes.orders * sizes.lmax


def _blocks_bytes(sizes: Sizes) -> float:
    """A covariance of the inputs within each spectrum of each patch."""
    return 8 * sizes.data * sizes.inputs


def _kernel_bytes(sizes: Sizes) -> float:
    return 8 * sizes.patches * len(links(sizes.stokes)) * sizes.inputs * sizes.lmax


def _transform_seconds(sizes: Sizes) -> float:
    """One transform by ducc0 of one patch, on the map's rings."""
    legendre = 6e-11 * sizes.lmax * sizes.orders * sizes.rings
    return (5e-4 + legendre + 1.5e-8 * sizes.ring_pixels) * min(sizes.parameters, 2)


def _pass_bytes(sizes: Sizes) -> float:
    """The Legendre functions that a pass over m holds at once."""
    one_order = sizes.lmax * sizes.own_rings
    held = min(32 * one_order, max(2**23, 4 * one_order))
    return _by_stokes(sizes, 16, 80) * held


def _pass_seconds(sizes: Sizes) -> float:
    """One pass over m, on the rings about a patch's centre."""
    functions = 5e-9 * sizes.lmax * sizes.own_rings
    products = 2e-11 * sizes.inputs * sizes.lmax * (sizes.own_rings + 2 * sizes.inputs)
    return sizes.own_orders * (1e-3 + functions + products) * sizes.parameters**2


def _ready_bytes(sizes: Sizes) -> float:
    """What an analyser keeps of the patches."""
    pixels = min(sizes.patches * sizes.patch_pixels, 1.5e6 + sizes.patch_pixels)
    gridding = 350 if sizes.on_disc and not sizes.polar else 0
    return pixels * (gridding + sizes.parameters * (4 * sizes.transforms + 8 * sizes.templates))


def _simulator_bytes(sizes: Sizes, held: float = 0) -> float:
    """A simulator at work, while the job has gathered `held` bytes of its results."""
    modes = 0 if sizes.factors else sizes.parameters * sizes.lmax * sizes.orders
    each = 32 * sizes.values + 12 * modes + 12 * sizes.coefficients / sizes.patches
    if not sizes.tables:
        # The sums along the map's rings.
        each += 32 * sizes.parameters * sizes.rings * sizes.orders
    drawing = chunk_size(sizes.values) * each + held
    return _ready_bytes(sizes) + max(_view_bytes(sizes), drawing)


def _field_seconds(sizes: Sizes, table_bytes: float) -> float:
    """To draw one isotropic field on the pixels, from tables of this size or else by ducc0."""
    seconds = 2.5e-8 * sizes.parameters * sizes.pixels
    if table_bytes:
        return seconds + table_bytes / _TABLE_BYTES_A_SECOND
    return seconds + min(sizes.patches, 4) * _transform_seconds(sizes)


def _analysis_seconds(sizes: Sizes) -> float:
    """From one channel's map to its pseudo-coefficients."""
    if not sizes.tables:
        # Pure B modes of one patch share their sums along rings.
        share = 0.3 if sizes.patches == 1 and sizes.parameters > 1 else 0.6
        return share * sizes.patches * sizes.transforms * _transform_seconds(sizes)
    # An unmasked disc on a pole has its weights in the tables.
    passes = sizes.parameters if sizes.polar and not sizes.masked else sizes.transforms
    each_pixel = 4e-8 if sizes.on_disc and not sizes.polar else 2.5e-8
    seconds = each_pixel * passes * sizes.patches * sizes.patch_pixels
    return seconds + sizes.tables / _TABLE_BYTES_A_SECOND


def realisation_seconds(sizes: Sizes) -> float:
    """To draw one sky with its noise in every channel, and analyse it."""
    sky = _field_seconds(sizes, sizes.factors + sizes.sky_tables)
    further = sizes.further_fields * _field_seconds(sizes, sizes.sky_tables)
    return sizes.channels * (sky + _analysis_seconds(sizes)) + further


def _design(job: Job) -> Design:
    sizes = job.sizes
    return Design(
        geometry=Healpix(sizes.nside),
        lmax=sizes.lmax,
        stokes=sizes.stokes,
        radius=sizes.radius,
        bins=len(job.settings.bins.edges) - 1,
        patches=sizes.patches,
        channels=sizes.channels,
        correlated=not all(noise.is_white for noise in job.settings.config.noises),
        symmetric=sizes.symmetric,
    )


def _packed_inputs(sizes: Sizes) -> float:
    return sizes.inputs * (sizes.inputs + 1) / 2


def _fit_seconds(job: Job) -> float:
    """One fit of the paper's likelihood."""
    sizes = job.sizes
    blocks = sizes.patches if sizes.masked else sizes.groups
    each_block = 2e-3 + 2e-10 * sizes.inputs**3 * job.bands
    return blocks * each_block + 2.5e-9 * sizes.groups * job.bands**2 * _packed_inputs(sizes)


# The rules, in the order of the data. The first three run before the survey, with its outline.


def spectrum(job: Job) -> Cost:
    if job.settings.cosmology is None:
        return Cost(0, 0)
    lmax = job.settings.camb_lmax
    return Cost(1.2e8 + 1.3e5 * lmax, 1.5 + lmax / 500, _MOST_THREADS)


def derivatives(job: Job) -> Cost:
    camb = spectrum(job)
    # These two scale spectra that are known. Any other takes a step of CAMB each way.
    stepped = set(job.settings.config.parameters) - {"r", "lensing"}
    if not stepped:
        return Cost(camb.bytes / 2, camb.seconds / 2, camb.threads)
    return replace(camb, seconds=2 * len(stepped) * camb.seconds)


def survey(job: Job) -> Cost:
    sizes = job.sizes
    each_pixel = _by_stokes(sizes, 110, 350) + 40 * sizes.parameters * (sizes.channels - 1)
    each_pixel += 24 * sizes.parameters * len(job.settings.config.templates)
    seconds = _by_stokes(sizes, 2.3e-6, 7e-6) * sizes.patches * sizes.patch_pixels
    # Choosing windows takes some time however few the pixels.
    seconds += 3e-7 * sizes.values + 0.1 * sizes.groups * sizes.parameters**2
    return job.cost(_READERS_BYTES + each_pixel * sizes.pixels, seconds, threaded=True)


def observed(job: Job) -> Cost:
    sizes = job.sizes
    working = _view_bytes(sizes) + _ready_bytes(sizes) + 24 * sizes.values + _READERS_BYTES
    transforms = sizes.patches * sizes.channels * sizes.transforms
    # The check for aliasing may run CAMB.
    seconds = 1 + transforms * _transform_seconds(sizes) + 3e-7 * sizes.values
    return job.cost(working, seconds, threaded=True)


def basis(job: Job) -> Cost:
    sizes = job.sizes
    if not sizes.tables:
        return job.cost(0, 0)
    seconds = 8e-9 * sizes.basis_bytes
    if sizes.on_disc:
        seconds = _pass_seconds(sizes) * (1 if sizes.polar else 2.5)
    return job.cost(2 * sizes.basis_bytes + _pass_bytes(sizes), seconds)


def kernel(job: Job) -> Cost:
    sizes = job.sizes
    working = _view_bytes(sizes) + _coupling_bytes(sizes) + _removal_bytes(sizes)
    working += _kernel_bytes(sizes) * (1 + 2 / sizes.patches)
    transforms = sizes.patches * (3 * sizes.transforms + 20 * sizes.templates)
    seconds = (
        transforms * _transform_seconds(sizes) + _by_stokes(sizes, 2e-7, 1.6e-6) * sizes.lmax**2
    )
    return job.cost(working, seconds, threaded=True)


def signal_covariance(job: Job) -> Cost:
    sizes = job.sizes
    working = _view_bytes(sizes) + 6 * _blocks_bytes(sizes)
    seconds = 0.0
    if sizes.footprint or sizes.masked:
        working += 50 * sizes.lmax**2
    if not sizes.footprint:
        working += _pass_bytes(sizes) + 64 * _blocks_bytes(sizes) / sizes.patches
        seconds += sizes.groups * _pass_seconds(sizes)
    if sizes.polar:
        working += 200 * sizes.data**2
    if sizes.masked:
        seconds += 4 * sizes.patches * sizes.windows * _transform_seconds(sizes)
    return job.cost(working, seconds, threaded=sizes.footprint)


def analytic_noise(job: Job) -> Cost:
    sizes = job.sizes
    working = _view_bytes(sizes) + _removal_bytes(sizes) + 50 * sizes.lmax**2
    working += 3 * sizes.channels * _blocks_bytes(sizes)
    transforms = sizes.patches * sizes.channels * (2 * sizes.windows + 3 * sizes.templates)
    return job.cost(working, transforms * _transform_seconds(sizes), threaded=True)


def realisations(job: Job) -> Cost:
    sizes = job.sizes
    working = _simulator_bytes(sizes, held=16 * job.count * sizes.data * sizes.channels**2)
    return job.cost(working, job.count * realisation_seconds(sizes))


def noise_simulations(job: Job) -> Cost:
    sizes = job.sizes
    held = 16 * job.count * sizes.data
    if job.settings.config.keeps_noise_maps:
        held += 8 * job.count * sizes.coefficients
    elif sizes.patches == sizes.parameters == 1:
        # The covariance of each order m.
        held += 16 * sizes.channels * sizes.own_orders * sizes.inputs**2
    return job.cost(_simulator_bytes(sizes, held), job.count * realisation_seconds(sizes))


def simulated_noise(job: Job) -> Cost:
    """It adds up the batches, one at a time."""
    sizes = job.sizes
    most = max(job.settings.simulations, default=0)
    batches = job.files.get("batches", 0)
    working = 3 * _blocks_bytes(sizes) + 24 * most * sizes.data
    working += batches if job.settings.config.keeps_noise_maps else min(batches, 2e8)
    return job.without("batches").cost(working, batches / _READ_BYTES_A_SECOND)


def weights(job: Job) -> Cost:
    sizes = job.sizes
    working = 10 * _blocks_bytes(sizes) + 8 * job.bands * (6 * sizes.data + sizes.lmax)
    return job.cost(working, 4e-10 * sizes.data * sizes.inputs**2)


def probes(job: Job) -> Cost:
    sizes = job.sizes
    calibration = calibration_skies(sizes.values) / STREAMS
    exact = sizes.symmetric and sizes.lmax <= 2 * sizes.nside
    if exact and not job.settings.simulations:
        return job.cost(_simulator_bytes(sizes), calibration * realisation_seconds(sizes))
    return _pair_stream(job, job.bands)


def _pair_stream(job: Job, bands: int, least_pairs: float = 0, held: float = 0) -> Cost:
    """One stream of pairs of maps, which reads out so many bands and holds `held` more bytes."""
    sizes, config = job.sizes, job.settings.config
    calibration = calibration_skies(sizes.values) / STREAMS
    maps = min(_PROBE_MAPS * (ACCURACY / config.error_accuracy) ** 1.5, 40_000)
    capacity = block_capacity(sizes.coefficients, bands)
    # One source fills its half of a block. The other does so only to make enough pairs.
    first = first_block_size(sizes.values, sizes.coefficients)
    more, fewer = (min(capacity, max(count, first)) for count in (maps, maps / 3))
    block = min(max(more + fewer, math.sqrt(least_pairs)), 2 * capacity)
    maps = max(maps, least_pairs / block)
    tiles = 1.5e8
    # The CMB's band powers are copied once more.
    held += 4 * block * sizes.coefficients + 4 * (bands + job.bands) * block**2 + tiles
    pairing = 2e-11 * maps * block * sizes.coefficients * sizes.channels * sizes.parameters
    seconds = max(maps, calibration) * realisation_seconds(sizes) + pairing
    cost = job.cost(_simulator_bytes(sizes, held), seconds, threaded=not sizes.tables)
    # The streams run side by side, and share the cores that are left.
    return replace(cost, threads=min(cost.threads, max(1, job.cores // STREAMS)))


def _pair_windows_bytes(job: Job) -> float:
    return 8 * job.pair_bands * job.sizes.spectra * job.sizes.lmax


def _pair_blocks_bytes(job: Job) -> float:
    """The pairs' covariance within each bin and with the next two."""
    return 24 * job.pairs * job.pair_bands


def cross_weights(job: Job) -> Cost:
    noise = analytic_noise(job)
    seconds = 1e-9 * _pair_windows_bytes(job) * job.sizes.patches * job.sizes.inputs / 8
    return Cost(noise.bytes + 3 * _pair_windows_bytes(job), noise.seconds + seconds)


def cross_probes(job: Job) -> Cost:
    # There are 50 pairs of maps to each element of a row, which spans about five bins.
    held = 4 * _pair_blocks_bytes(job) + _pair_windows_bytes(job)
    return _pair_stream(job, job.bands + job.pair_bands, 250 * job.pairs, held)


def _slots(job: Job) -> int:
    """The fields of the CMB, of each foreground's two shells and of the noise, simulated apart."""
    config = job.settings.config
    foregrounds = config.foregrounds.model() if config.foregrounds else Foregrounds()
    owners, _ = sources(foregrounds, config.stokes)
    return 2 * len(owners) * job.sizes.parameters


def source_spectra(job: Job) -> Cost:
    sizes, slots = job.sizes, _slots(job)
    skies, maps = drawn_skies(sizes.values), slots / sizes.parameters
    spectra = job.pair_bands / sizes.parameters**2 * slots**2
    held = 12 * MIXTURES * skies * spectra + 7 * skies * maps * sizes.coefficients
    each_map = realisation_seconds(replace(sizes, further_fields=0))
    products = 1e-10 * slots**2 * sizes.channels * sizes.coefficients / sizes.parameters
    return job.cost(_simulator_bytes(sizes, held), skies * (maps * each_map + MIXTURES * products))


def _joint_fits(job: Job, count: int) -> Cost:
    """To set up the joint fit, and fit so many sets of the pairs' band powers."""
    simulated = job.files.get("sources", 0)
    working = 1e8 + 3 * _pair_blocks_bytes(job) + _pair_windows_bytes(job) + simulated
    working += 32 * job.pair_bands * (count + 2 * job.bands) + 3e8 * (count > 1)
    each = 5e-3 + 1e-7 * job.pair_bands * (3 * job.pairs + job.sizes.lmax) + 1e-9 * simulated
    return job.cost(working, 0.3 + (count + 2) * each)


def joint_fits(job: Job) -> Cost:
    return _joint_fits(job, job.count)


def joint_map(job: Job) -> Cost:
    once = _joint_fits(job, 1)
    return Cost(once.bytes + 2 * _pair_blocks_bytes(job), 2 * once.seconds)


def cross_spectra(job: Job) -> Cost:
    fit = _joint_fits(job, 0)
    dense = 8 * job.pair_bands**2 if job.pair_bands <= MOST_DENSE else 0
    # SACC and astropy copy the covariance five times as they write it.
    held = 6 * dense + 3 * _pair_windows_bytes(job) + _READERS_BYTES
    held += 16 * job.settings.config.realisations * job.pair_bands
    return Cost(fit.bytes + held, fit.seconds + 1 + 1e-3 * job.pair_bands + 1e-8 * dense)


def tensors(job: Job) -> Cost:
    sizes = job.sizes
    packed = _packed_inputs(sizes)
    stored = 8 * (sizes.groups * job.bands / 2 + sizes.patches) * job.bands * packed
    products = 8 * job.bands * sizes.inputs**2 * (2 * job.bands + 32 * sizes.channels)
    working = 2 * stored + products + _view_bytes(sizes) + _pass_bytes(sizes)
    seconds = _pass_seconds(sizes) + 3e-10 * sizes.own_orders * job.bands**2 * packed
    return job.cost(working, sizes.groups * seconds, threaded=True)


def likelihood_fits(job: Job) -> Cost:
    working = 80 * job.bands * job.sizes.inputs**2 + 32 * job.count * job.bands**2
    return job.cost(working, job.count * _fit_seconds(job))


def limits(job: Job) -> Cost:
    sizes = job.sizes
    working = _view_bytes(sizes) + 16 * sizes.templates * sizes.patch_pixels
    seconds = 2.5e-7 * sizes.patches * sizes.patch_pixels * sizes.parameters
    if sizes.patches > 1 or sizes.channels > 1:
        return job.cost(working, seconds)
    if needs_dense_matrix(_design(job), job.settings.config.error_bound):
        dense = qml_cost(_design(job))
        return job.cost(working + dense.bytes, seconds + dense.seconds / 2, threaded=True)
    if not sizes.masked:
        # The Fisher matrix of each order m.
        cells = sizes.parameters**2 * sizes.lmax * sizes.own_rings
        working += 160 * cells + _pass_bytes(sizes) / 2
        seconds += 5e-8 * cells * sizes.parameters * sizes.own_rings
    return job.cost(working, seconds)


def qml_filter(job: Job) -> Cost:
    filtering = qml_cost(_design(job))
    return job.cost(_simulator_bytes(job.sizes) + filtering.bytes, filtering.seconds, threaded=True)


def qml_fits(job: Job) -> Cost:
    filtering = qml_cost(_design(job))
    seconds = job.count * (realisation_seconds(job.sizes) + filtering.fit_seconds)
    return job.cost(_simulator_bytes(job.sizes) + filtering.stored_bytes / 2, seconds)


def results(job: Job) -> Cost:
    """Any job that reads some work files, and copies or sums them."""
    return job.cost(sum(job.without("survey").files.values()) / 2, 0)


def estimates(job: Job) -> Cost:
    """Any job that makes each of the experiment's estimators, and asks it for one fit."""
    if job.settings.config.joint:
        return _joint_fits(job.without("cross_covariance"), 0)
    methods = [case.method for case in cases(job.settings.config)]
    if not any(method.needs_survey for method in methods):
        job = job.without("survey")
    return job.cost(sum(job.without("survey").files.values()) / 4, 0.1 * len(methods))


def patches(job: Job) -> Cost:
    slow = sum(not case.method.quick for case in cases(job.settings.config))
    return job.cost(
        _blocks_bytes(job.sizes), slow * (2 * _fit_seconds(job) + 0.01 * job.sizes.patches)
    )


def patches_figure(job: Job) -> Cost:
    sizes = job.sizes
    working = 1e8 + 24 * sizes.pixels + 40 * sizes.patch_pixels
    return job.cost(working, 1 + 3e-7 * sizes.patches * sizes.patch_pixels)


def paper_windows(job: Job) -> Cost:
    """Whole kernels of windows of their own."""
    sizes = job.sizes
    return job.cost(200 * sizes.lmax**2 + _pass_bytes(sizes), 5 * _pass_seconds(sizes))


def paper_pair(job: Job) -> Cost:
    """Those, and rows of h for every m."""
    kernels = paper_windows(job)
    return replace(kernels, bytes=kernels.bytes + job.sizes.lmax**2 * job.sizes.own_orders / 2)


def paper_sky(job: Job) -> Cost:
    sizes = job.sizes
    working = _simulator_bytes(sizes) + sizes.lmax**2 * sizes.own_orders / 3 + _pass_bytes(sizes)
    return job.cost(working, _pass_seconds(sizes))


def paper_patch_averages(job: Job) -> Cost:
    return likelihood_fits(replace(job, count=job.count * job.sizes.patches))
