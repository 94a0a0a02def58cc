"""Estimates of each job's memory and time, from the settings alone.

Sizes count doubles, and are upper estimates wherever the user's files decide. A method that is
named after a rule gives that rule's request.
"""

import math
from dataclasses import dataclass

import numpy as np

from gaborcl._config.multipoles import MAX_INPUTS
from gaborcl._config.patches import FOOTPRINT, Grid
from gaborcl._errors import InputError
from gaborcl._estimators.bound import bound_cost
from gaborcl._estimators.qml.plan import Design, qml_cost
from gaborcl._experiment.design import design_of
from gaborcl._experiment.files import files_of
from gaborcl._experiment.settings import Settings
from gaborcl._moments.pair_stream import STREAMS
from gaborcl._moments.simulated_noise import check_simulations
from gaborcl._simulation.basis import MAX_BASIS_BYTES, basis_bytes, disc_grid
from gaborcl._simulation.simulate import chunk_size
from gaborcl._sphere.pixels import m_cut
from gaborcl._survey.bands import check_band_count
from gaborcl._survey.fields import SPECTRA, links
from gaborcl._survey.inputs import input_spacing
from gaborcl._survey.windows import Adaptive, Patch, radius

_INTERPRETER_MB = 400
_MEMORY_MARGIN = 1.25
# Times are for one core of a 2024 server; the margin allows for much slower ones.
_TIME_MARGIN = 8
_ADAPTIVE_WINDOWS = 8
# Simulations are drawn in aligned chunks of a power of two.
_BATCH_SIZES = [2**n for n in range(9, -1, -1)]
_BATCH_SECONDS = 120
_MOST_BASIS = MAX_BASIS_BYTES / 8


@dataclass(frozen=True)
class Cost:
    """A job's request, with `runtime` in minutes, and its `work_ms` on one core."""

    mem_mb: int
    runtime: int
    work_ms: int
    threads: int


def cost(doubles: float, seconds: float, threads: int = 1) -> Cost:
    """The request of a job that holds so many numbers and takes so long on one core."""
    mem_mb = math.ceil(_INTERPRETER_MB + _MEMORY_MARGIN * 8e-6 * doubles)
    return Cost(
        mem_mb, math.ceil(5 + _TIME_MARGIN * seconds / 60), int(1e3 * seconds) + 50, threads
    )


def _threaded(doubles: float, seconds: float) -> Cost:
    """For large matrix products and transforms. Short jobs, and passes over m, gain too little."""
    return cost(doubles, seconds, 4 if seconds > 60 else 1)


def _outline(settings: Settings) -> tuple[list[Patch], bool]:
    """The patches and True, or the whole sky and False if unread files decide their size."""
    given = settings.config.patches
    if given != FOOTPRINT and all(path.is_file() for path in files_of(given)):
        return settings.patches, True
    count = given.grid if isinstance(given, Grid) else 1 if given == FOOTPRINT else len(given)
    return [Patch(lon=0, lat=0, window=Adaptive(radius_deg=180))] * count, False


class Costs:
    """Making one also refuses numbers of inputs, bins and simulations that cannot work."""

    def __init__(self, settings: Settings) -> None:
        self.settings, given, edges = settings, settings.config, settings.bins.edges
        (patches, known), nside, lmax = _outline(settings), settings.nside, settings.lmax
        spacing, fixed = input_spacing(patches), len(given.inputs.ells or []) or given.inputs.count
        low = given.inputs.lmin or max(2, edges[0] - 1.5 * spacing)
        high = given.inputs.lmax or min(lmax, edges[-1] + 1.5 * spacing)
        inputs = fixed or max(1, round((high - low) / spacing))
        if known and inputs > MAX_INPUTS:
            raise InputError(
                f"This window and lmax call for {inputs} inputs, and the limit is {MAX_INPUTS}. "
                "Use smaller patches, or set inputs.count."
            )
        if fixed:
            check_band_count(len(edges) - 1, 0, inputs)
        for count in settings.simulations if known or fixed else ():
            check_simulations(count, inputs, paired=given.paired)

        whole_sky = Design(
            nside=nside, lmax=lmax, stokes=given.stokes, radius=np.pi, bins=len(edges)
        )
        self._design = design_of(settings) if known or given.patches == FOOTPRINT else whole_sky
        self.patches, self.inputs, self.lmax = len(patches), inputs, lmax
        self.streams = STREAMS
        self.fields, spectra = len(given.stokes), len(SPECTRA[given.stokes])
        self.channels, self.bands = len(given.noises), spectra * (len(edges) + 3)
        self.data = self.patches * spectra * inputs
        reach = max(radius(patch.window) for patch in patches)
        adaptive = any(isinstance(patch.window, Adaptive) for patch in patches)
        self.windows = _ADAPTIVE_WINDOWS if adaptive else 1
        self.groups = self.patches if adaptive else len({patch.window for patch in patches})
        # A pure B mode takes three transforms.
        self.terms = self.windows * {1: 1, 2: 4, 3: 5}[self.fields]
        self.uneven = bool(given.mask or given.observed or given.templates or not known) or any(
            noise.file or noise.files for noise in given.noises
        )
        self.templates = len(given.templates) + 4 * settings.switched_on(given.remove_dipole)
        polar = known and self.patches == 1 and abs(patches[0].lat) == 90
        self.folded = polar and not self.uneven
        self.exact = (
            self.folded
            and lmax <= 2 * nside
            and all(noise.model in ("none", "uniform", "radial") for noise in given.noises)
        )

        sky = 12 * nside**2
        self.patch_pixels = sky * (1 - np.cos(reach)) / 2
        self.pixels = min(sky, self.patches * self.patch_pixels)
        self.values = self.channels * self.fields * self.pixels
        colatitude = np.radians(90 - min(abs(patch.lat) for patch in patches))
        top, bottom = max(0, colatitude - reach), min(np.pi, colatitude + reach)
        self.ring_pixels = sky * (np.cos(top) - np.cos(bottom)) / 2
        # The largest m in the map's frame, and in a patch's own.
        self.orders, self.own_orders = (
            min(lmax, int(m_cut(lmax * np.sin(min(x, np.pi / 2))))) for x in (bottom, reach)
        )
        self.own_rings = 1.3 * nside * reach
        # Seconds for one transform of a patch on the map's rings, and for one pass over m.
        rings = 1.3 * nside * (bottom - top)
        self.transform_s = 5e-4 + 2.5e-10 * lmax * self.orders * rings + 3e-8 * self.ring_pixels
        per_order = 1e-3 + 2e-11 * inputs * lmax * (self.own_rings + 2 * inputs)
        self.pass_s = self.own_orders * (per_order + 5e-9 * lmax * self.own_rings) * self.fields**2

        grid = disc_grid(nside, lmax, reach, polar)
        tables, factors = (
            (x / 8 for x in basis_bytes(grid, inputs, self.fields)) if grid else (0, 0)
        )
        self.quick = 0 < tables < _MOST_BASIS
        self.factored = self.quick and self.patches == self.channels == 1
        self.basis_size = min(tables + factors * self.factored, _MOST_BASIS) * self.quick
        if not known:
            self.basis_size = min(_MOST_BASIS, 2 * inputs * lmax * nside * self.fields)
        sheets = (self.windows + 5 * self.terms * (self.fields > 1)) * (self.uneven or adaptive)
        self.survey_size = self.pixels * (3 + sheets + len(given.templates) * self.fields) + (
            1.5 * self.values
        )
        self.view_size = self.patch_pixels * (14 + 16 * (self.fields > 1) + 3 * self.windows)
        self.kernel_size = self.patches * len(links(given.stokes)) * inputs * (lmax + 1)
        self.blocks_size = self.data * inputs
        self.weights_size = 2 * self.blocks_size + self.bands * (3 * self.data + spectra * lmax)
        self.exact_size = 3 * (spectra * inputs) ** 2 * polar
        self.weights_size += self.exact_size
        self.signal_size = self.exact_size + (3 * self.groups / self.patches + 1) * self.blocks_size
        rows = min(32 * lmax * self.own_rings, max(2**23, 4 * lmax * self.own_rings))
        self.legendre_size = 2 * rows * (1 if self.fields == 1 else 5)
        self.coupling_size = 2 * lmax**2 * (2 if self.fields == 1 else 5) + self.ring_pixels * 3
        self.coupling_size += 8 * lmax * self.orders * (1 if self.fields == 1 else 8)
        self.packed = inputs * (inputs + 1) / 2
        self.tensors_size = (self.groups * self.bands / 2 + self.patches) * self.bands * self.packed

    def spectrum(self) -> Cost:
        if self.settings.config.spectrum.file:
            return cost(0, 0)
        return cost(1e7 + 2e4 * self.lmax, 1.5 + self.lmax / 1000, threads=4)

    def survey(self) -> Cost:
        shaping = (self.coupling_size + self.legendre_size) * (self.terms > 1)
        seconds = 1e-6 * self.patches * self.patch_pixels
        seconds += 30 * self.groups * self.transform_s * (self.terms > 1)
        size = 2 * self.survey_size + 14 * self.pixels + self.view_size + shaping
        return cost(size, seconds)

    def basis(self) -> Cost:
        size = self.survey_size + 2 * self.basis_size + self.legendre_size
        return cost(size, self.pass_s * self.quick)

    def kernel(self) -> Cost:
        removal = self.templates * self.fields * self.orders * (4 * self.lmax + 8 * self.inputs)
        size = self.survey_size + self.view_size + self.coupling_size + removal
        transforms = self.patches * self.terms * (6 + 40 * self.templates)
        return _threaded(
            size + self.kernel_size * (1 + 2 / self.patches), transforms * self.transform_s
        )

    def signal_covariance(self) -> Cost:
        size = self.survey_size + self.view_size + self.coupling_size + self.legendre_size
        size += 3 * self.signal_size + 64 * self.blocks_size / self.patches + 8 * self.exact_size
        transforms = 8 * self.patches * self.uneven * self.windows**2
        return cost(size, self.groups * self.pass_s + transforms * self.transform_s)

    def analytic_noise(self) -> Cost:
        size = self.survey_size + 2 * self.view_size + self.coupling_size + self.signal_size
        size += 3 * self.blocks_size + self.templates * self.fields * self.orders * 8 * self.inputs
        transforms = self.patches * (2 * self.windows**2 + 5 * self.templates) * (not self.exact)
        return cost(size, transforms * self.transform_s)

    @property
    def _alm_size(self) -> int:
        orders = self.own_orders if self.quick else self.orders
        return self.channels * self.fields * orders * self.inputs

    def _simulator_size(self) -> float:
        ready = min(self.patches * self.patch_pixels, 1.5e6 + self.patch_pixels)
        chunk = chunk_size(self.values)
        harmonic = self.fields * (self.lmax**2 * (8 + chunk) + 24 * self.ring_pixels)
        return float(
            self.survey_size
            + self.view_size
            + 2 * self.basis_size
            + ready * (40 + 2 * self.terms + 2 * self.templates * self.fields)
            + 4 * chunk * self.values
            + 3 * chunk * self._alm_size
            + harmonic * (not self.factored)
        )

    @property
    def _realisation_s(self) -> float:
        passes = self.fields if self.folded else self.terms
        quick = self.patch_pixels * self.fields * (2e-8 if self.folded else 3e-8)
        analysis = self.patches * passes * (quick if self.quick else self.transform_s)
        whole = 6e-8 * self.lmax * self.orders + self.transform_s * min(self.patches, 4)
        return float(self.channels * (analysis + self.fields * (quick if self.factored else whole)))

    def batch_size(self) -> int:
        """Large enough that starting a job costs little, and small enough to share and resume."""
        fitting = (n for n in _BATCH_SIZES if n * self._realisation_s <= _BATCH_SECONDS)
        return self.settings.config.batch_size or next(fitting, 1)

    def realisations(self, count: int = 1) -> Cost:
        return cost(self._simulator_size() + 2 * count * self.data, count * self._realisation_s)

    def observed(self) -> Cost:
        size = self._simulator_size() + 8 * self.values + self.coupling_size
        return cost(size, 2 * self.patches * self.terms * self.channels * self.transform_s)

    def _modes_size(self) -> float:
        return self.channels * self.own_orders * self.inputs**2 * (self.patches == self.fields == 1)

    def noise_simulations(self, count: int) -> Cost:
        size = self._simulator_size() + 2 * (count * self.data + self._modes_size())
        return cost(size, 2 * count * self._realisation_s)

    def _noise_size(self) -> float:
        most = max(self.settings.simulations, default=0)
        return float(self.blocks_size + 3 * most * self.data + 3 * self._modes_size() * (most > 0))

    def weights(self) -> Cost:
        size = self.survey_size + self.kernel_size + self.signal_size + self._noise_size()
        return cost(size + 4 * self.weights_size, 3e-9 * self.blocks_size * self.inputs)

    def probes(self) -> Cost:
        size = self._simulator_size() + 2 * self.weights_size + self._noise_size()
        if self.exact and not self.settings.simulations:
            return cost(size, 300 * self._realisation_s)
        # Each probe of a round holds two single-precision vectors for every band.
        draws = self.values if self.factored else self.fields * self.lmax**2
        each = self.bands * (self.values + draws) / 2
        alms = self.patches * self._alm_size * np.clip(2e7 // each, 1, chunk_size(self.values))
        return cost(size + max(2e7, each) + alms, (128 + 25 * self.bands) * self._realisation_s)

    def results(self) -> Cost:
        """Of any job that holds the estimators and what they found."""
        given, fitted = self.settings.config, "likelihood" in self.settings.config.estimators
        held = self.weights_size + self.tensors_size * fitted
        size = len(given.noise_covariance) * held + self.survey_size + self.kernel_size
        size += self.signal_size + self._noise_size() + 2e7
        size += given.realisations * (
            2.5 * self.data + 8 * self.bands * len(given.noise_covariance)
        )
        return cost(size, 2e-8 * given.realisations * self.data + 5 * self._fit_s * fitted)

    def tensors(self) -> Cost:
        size = self.survey_size + self.view_size + self.kernel_size + self.signal_size
        size += self._noise_size() + self.weights_size + self.legendre_size + 2 * self.tensors_size
        size += self.bands * self.inputs**2 * (2 * self.bands + 32 * self.channels)
        products = 3e-10 * self.own_orders * self.bands**2 * self.packed
        return _threaded(size, self.groups * (self.pass_s + products))

    @property
    def _fit_s(self) -> float:
        blocks = self.patches if self.uneven else self.groups
        per_block = 2e-3 + 2e-10 * self.inputs**3 * self.bands
        return float(blocks * per_block + 2.5e-9 * self.groups * self.bands**2 * self.packed)

    def likelihood_fits(self, count: int) -> Cost:
        size = self.survey_size + self.tensors_size + self.weights_size
        size += 10 * self.bands * self.inputs**2 + count * (4 * self.bands**2 + 2 * self.data)
        return cost(size, count * self._fit_s)

    def limits(self) -> Cost:
        bound = bound_cost(self._design, self.settings.config.error_bound)
        size = self.survey_size + self.view_size + 3 * self.windows * self.pixels + bound.bytes / 8
        seconds = bound.seconds + 1e-6 * self.patches * self.patch_pixels
        return _threaded(size, seconds) if bound.modes else cost(size, seconds)

    def qml_filter(self) -> Cost:
        filtering = qml_cost(self._design)
        return cost(self._simulator_size() + filtering.bytes / 8, filtering.seconds, threads=4)

    def qml_fits(self, count: int) -> Cost:
        filtering = qml_cost(self._design)
        size = self._simulator_size() + 1.5 * filtering.stored_bytes / 8
        return cost(size, count * (self._realisation_s + filtering.fit_seconds))

    def qml_map(self) -> Cost:
        return self.qml_fits(1)

    def forecast(self) -> Cost:
        if "qml" not in self.settings.config.estimators:
            return self.results()
        return max(self.qml_map(), self.results(), key=lambda request: request.mem_mb)

    def patches_figure(self) -> Cost:
        size = 1.5e7 + self.survey_size + 3 * self.pixels + self.view_size
        return cost(size, 1 + 1e-6 * self.patches * self.patch_pixels)

    def paper_windows(self) -> Cost:
        """Whole kernels of windows of their own, or rows of h for every m."""
        size = self.lmax**2 * (25 + self.own_orders / 8) + 80 * self.settings.nside**2
        return cost(size + self.legendre_size + self.coupling_size, 10 * self.pass_s)

    def paper_sky(self) -> Cost:
        size = self._simulator_size() + self.lmax**2 * self.own_orders / 16 + self.legendre_size
        return cost(size, 2 * self.pass_s)

    def paper_patch_averages(self, count: int) -> Cost:
        return self.likelihood_fits(count * self.patches)

    def check_memory(self, available_mb: float) -> None:
        """Refuse an experiment with a job that could not fit."""
        given, batch = (
            self.settings.config,
            min(self.batch_size(), self.settings.config.realisations),
        )
        stages = ["survey", "basis", "kernel", "signal_covariance", "weights", "probes", "limits"]
        stages += ["results", *["tensors"] * ("likelihood" in given.estimators)]
        stages += ["qml_filter"] * ("qml" in given.estimators)
        needs = {stage: getattr(self, stage)().mem_mb for stage in stages}
        needs["realisations"] = self.realisations(batch).mem_mb
        stage = max(needs, key=needs.__getitem__)
        if needs[stage] > available_mb:
            raise InputError(
                f"its {stage} step needs about {needs[stage]} MB of memory, and this run has "
                f"{available_mb:.0f} MB. Use fewer bins or inputs, smaller or fewer patches or a "
                "lower lmax, or run where there is more (--resources mem_mb=… says how much)."
            )
