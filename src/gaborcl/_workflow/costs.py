"""Estimates of each job's memory and time, from the settings alone."""

import math
from dataclasses import dataclass, replace

import numpy as np

from gaborcl._config.multipoles import MAX_INPUTS
from gaborcl._core import polar, sphere
from gaborcl._core.inputs import input_spacing
from gaborcl._core.windows import Adaptive, radius
from gaborcl._errors import InputError
from gaborcl._experiment.settings import Settings

_INTERPRETER_MB = 250
_MEMORY_MARGIN = 1.2
# Times are for one core of a 2024 server; the margin allows for much slower ones.
_TIME_MARGIN = 5
_ADAPTIVE_WINDOWS = 6
# Each divides 1000, so that round numbers of realisations fill whole batches.
_BATCH_SIZES = (500, 250, 100, 50, 25, 10, 5, 1)
_BATCH_SECONDS = 120


@dataclass(frozen=True)
class Cost:
    mem_mb: int
    runtime: int
    threads: int = 1
    work_ms: int = 100


def cost(floats: float, seconds: float, threads: int = 1) -> Cost:
    """The request of a job that holds `floats` doubles and takes `seconds` on one core."""
    mem_mb = math.ceil(_INTERPRETER_MB + _MEMORY_MARGIN * 8e-6 * floats)
    return Cost(
        mem_mb, math.ceil(2 + _TIME_MARGIN * seconds / 60), threads, int(1e3 * seconds) + 100
    )


def _threads(seconds: float) -> int:
    """For a job of matrix products: short ones do better side by side."""
    return 4 if seconds > 60 else 1


class Costs:
    """Sizes are counts of doubles, and are upper estimates where the files decide."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        given, patches, edges = settings.given, settings.patches, settings.bins.edges
        nside, self.lmax = settings.nside, settings.lmax
        self.patches, self.channels = len(patches), len(given.noises)
        spacing = input_spacing(patches)
        span = (given.inputs.lmax or min(self.lmax, edges[-1] + 1.5 * spacing)) - (
            given.inputs.lmin or max(2, edges[0] - 1.5 * spacing)
        )
        self.inputs = (
            len(given.inputs.ells or []) or given.inputs.count or max(1, round(span / spacing))
        )
        if self.inputs > MAX_INPUTS:
            raise InputError(
                f"This window and lmax call for {self.inputs} inputs, and the limit is "
                f"{MAX_INPUTS}. Use smaller patches, or set inputs.count."
            )
        reach = max(radius(patch.window) for patch in patches)
        adaptive = any(isinstance(patch.window, Adaptive) for patch in patches)
        self.windows = _ADAPTIVE_WINDOWS if adaptive else 1
        self.fast = polar.applies(nside, self.lmax, patches, self.channels)
        self.basis_size = polar.basis_bytes(nside, self.lmax, reach) / 8 if self.fast else 0
        self.dipole = settings.switched_on(given.remove_dipole)
        even = not (given.mask or given.map) and all(
            n.model in ("none", "uniform") for n in given.noises
        )
        shapes = len({patch.window for patch in patches})
        self.blocks = shapes if even else self.patches
        self.chis = self.blocks if adaptive else shapes
        # One model is still held while the next is read.
        self.models = min(2, len(given.noise_covariance))
        self.rows = len(edges) + 2
        self.packed = self.inputs * (self.inputs + 1) / 2
        sky = 12 * nside**2
        self.patch_pixels = sky * (1 - np.cos(reach)) / 2
        self.pixels = min(sky, self.patches * self.patch_pixels)
        colatitude = np.radians(90 - min(abs(patch.lat) for patch in patches))
        top, bottom = max(0, colatitude - reach), min(np.pi, colatitude + reach)
        self.ring_pixels = sky * (np.cos(top) - np.cos(bottom)) / 2
        self.all_ring_pixels = self.ring_pixels if self.patches == 1 else sky
        # The largest m in the map's frame, and in a patch's own.
        self.orders = min(self.lmax, int(sphere.m_cut(self.lmax * np.sin(min(bottom, np.pi / 2)))))
        self.own_orders = min(
            self.lmax, int(sphere.m_cut(self.lmax * np.sin(min(reach, np.pi / 2))))
        )
        self.own_rings = 1.3 * nside * reach
        # Seconds for one transform of a patch, and for one pass over m.
        self.transform_s = (
            5e-4
            + 2.5e-10 * self.lmax * self.orders * 1.3 * nside * (bottom - top)
            + 3e-8 * self.ring_pixels
        )
        self.pass_s = self.own_orders * (
            1e-3 + 2e-11 * self.inputs * self.lmax * (self.own_rings + 2 * self.inputs)
        )
        self.survey_size = self.pixels * (2 + self.channels)
        self.chi_size = self.rows**2 / 2 * self.packed
        per_block = (self.rows + 2) * self.packed + self.inputs * self.lmax
        self.model_size = self.chis * self.chi_size + self.blocks * per_block
        self.legendre_size = 2 * min(
            32 * self.lmax * self.own_rings, max(2**23, 4 * self.lmax * self.own_rings)
        )
        self.coupling_size = 2 * self.lmax**2 + 8 * self.lmax * self.orders + self.ring_pixels

    def spectrum(self, from_file=False) -> Cost:
        return (
            cost(0, 1) if from_file else cost(2e7 + 2e4 * self.lmax, 4 + self.lmax / 300, threads=2)
        )

    def survey(self) -> Cost:
        shaping = (self.coupling_size + 10 * self.patch_pixels) * (self.windows > 1)
        seconds = 3e-6 * self.patches * self.patch_pixels + 200 * self.chis * self.transform_s * (
            self.windows > 1
        )
        return cost(1e7 + 16 * self.pixels + shaping, seconds)

    def model(self) -> Cost:
        spectra = 3 if self.channels == 2 else 1
        buffer = spectra * (max(16 * self.rows * self.packed, 2**22) + 3 * self.rows * self.packed)
        pixels = self.survey_size + (20 + 4 * self.windows) * self.patch_pixels
        removal = 12 * self.lmax * self.orders * self.dipole
        size = (
            self.model_size
            + self.blocks * self.rows * self.packed
            + buffer
            + self.legendre_size
            + self.coupling_size
            + pixels
            + removal
        )
        transforms = self.patches * self.windows * (8 + 8 * self.windows + 150 * self.dipole)
        products = 3e-10 * self.chis * spectra * self.own_orders * self.chi_size
        seconds = (
            transforms * self.transform_s + (self.chis + self.blocks / 10) * self.pass_s + products
        )
        return cost(size, seconds, threads=_threads(seconds))

    def overlap(self) -> Cost:
        seconds = 10 + 100 * self.windows**2 * self.transform_s
        return cost(self.model_size + self.survey_size + 2 * self.coupling_size + 1e7, seconds)

    def limits(self) -> Cost:
        slopes = self.rows * self.own_rings**2 + 4 * self.lmax * self.own_rings
        bounded = self.patches == self.channels == 1
        seconds = (
            1e-10 * self.own_orders * self.own_rings**2 * self.lmax * bounded
            + 1e-6 * self.patches * self.patch_pixels
        )
        pixels = self.survey_size + 3 * self.windows * self.pixels + 12 * self.patch_pixels
        size = self.model_size + self.legendre_size + slopes + pixels
        return cost(size, seconds, threads=_threads(seconds))

    def basis(self) -> Cost:
        return cost(
            self.basis_size + self.legendre_size + self.survey_size,
            1e-9 * self.own_orders * self.own_rings**3,
        )

    def _analysis_size(self) -> float:
        views = self.patches * self.patch_pixels * (6 + self.windows + 4 * self.dipole)
        batch = 4 * self.channels * max(self.pixels, 3e6)
        harmonics = (
            2.5e7 + self.basis_size
            if self.fast
            else 8 * self.lmax * self.orders + 2 * self.all_ring_pixels
        )
        return float(2 * self.survey_size + views + batch + harmonics + 6 * self.patch_pixels)

    @property
    def realisation_s(self) -> float:
        if self.fast:
            return float(7e-8 * self.pixels)
        whole = (
            6e-8 * self.lmax * self.orders
            + self.transform_s * self.all_ring_pixels / self.ring_pixels
        )
        return float(self.channels * (whole + self.patches * self.windows * self.transform_s))

    def check_memory(self, limit):
        pass

    def batch_size(self, stage) -> int:
        """Large enough that starting a job costs little, and small enough to share and resume."""
        return next((n for n in _BATCH_SIZES if n * self.realisation_s <= _BATCH_SECONDS), 1) * (
            1 + (stage != "realisations")
        )

    def realisations(self, count: int) -> Cost:
        return cost(
            self._analysis_size() + 2 * count * self.patches * self.inputs,
            count * self.realisation_s,
        )

    def noise_simulations(self, count: int) -> Cost:
        moments = (
            self.blocks * self.channels * self.own_orders * self.packed
            + 4 * self.blocks * self.rows * self.packed
        )
        size = (
            self._analysis_size()
            + self.model_size
            + moments
            + self.legendre_size
            + 40 * self.lmax * self.own_orders * (not self.fast)
        )
        return cost(size, 5 * count * self.realisation_s + self.chis * self.pass_s)

    def fits(self, count: int = 1, estimator: str = "gls") -> Cost:
        """Also the cost of any step that holds a model and little else."""
        likelihood = estimator == "likelihood"
        work = 6 * max(2**20, 16 * self.inputs**2) + 10 * self.rows * self.inputs**2 * likelihood
        results = count * (4 * self.rows**2 + 3 * self.patches * self.inputs)
        per_block = 1e-4 + 1.5e-9 * self.inputs**3 * (1 + self.rows * likelihood)
        seconds = (count + 10) * (
            self.blocks * per_block + self.chis * self.chi_size * (3e-8 if likelihood else 2e-9)
        )
        return cost(
            self.models * self.model_size
            + self.blocks * self.rows * self.packed
            + work
            + results
            + 1e7,
            seconds,
        )

    def patch_fits(self, estimator: str) -> Cost:
        fits = self.fits(math.ceil(self.patches / self.blocks), estimator)
        return replace(fits, mem_mb=fits.mem_mb + math.ceil(8e-6 * self.survey_size))

    def figures(self) -> Cost:
        return cost(
            2.5e7 + self.survey_size + 3 * self.pixels + 12 * self.patch_pixels,
            10 + 1e-6 * self.patches * self.patch_pixels,
        )
