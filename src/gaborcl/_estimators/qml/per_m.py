"""The filter of a symmetric disc on a pole, where each m is a small problem of its own.

A ring of N pixels cannot tell m from N − m. Where the second has power the datum is left out, which
keeps the m apart exactly, and costs a little at the centre.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.qml.algebra import OrderBlock, parities, real_parts
from gaborcl._estimators.qml.modes import (
    Modes,
    chosen_spectra,
    disc_modes,
    grid_of,
    noise_spectra,
    ring_weights,
    without_dipoles,
)
from gaborcl._estimators.qml.moments import ModeCovariance, QuadraticMoments
from gaborcl._estimators.qml.pixel_noise import pixel_noises
from gaborcl._sphere.disc import DiscGrid, DiscTransform
from gaborcl._sphere.legendre import legendre_by_m
from gaborcl._survey.bands import Bands
from gaborcl._survey.rings import synthesis
from gaborcl._survey.survey import Survey
from gaborcl._types import Complexes, Floats, Ints

# The aliased power, over the noise, that a datum may hold. One or two on each ring come near it.
_ALIASED = 3e-3


@dataclass(frozen=True)
class RingModes:
    """As `Modes`, with the `filters` (channels, modes, rings × parts of each field) that make y
    from the Fourier sums on the rings.
    """

    m: int
    rows: Floats
    filters: Floats


@dataclass(frozen=True)
class RingFilter:
    modes: tuple[RingModes, ...]

    def on(self, survey: Survey) -> Callable[[Floats], list[Complexes]]:
        """From the survey's maps to each m's y: (channels, modes, sets)."""
        grid, view = grid_of(survey), survey.view(0)
        disc = DiscTransform(grid, view.vectors(), view.axes, float)

        def filtered(maps: Floats) -> list[Complexes]:
            sets = maps.shape[-1]
            # The Fourier sums on the rings, by map and field: (m, rings, parts, sets).
            sums = [
                [disc.analyse(one[field.rows].astype(float)) for field in survey.fields]
                for one in maps
            ]
            found = []
            for modes in self.modes:
                reached = (modes.m, slice(grid.first_ring[modes.m], None))
                data = [np.vstack([x[reached].reshape(-1, sets) for x in one]) for one in sums]
                y = modes.filters.astype(float) @ np.array(data).view(float)
                found.append(y.view(complex))
            return found

        return filtered


def _clean_orders(survey: Survey, grid: DiscGrid, weights: Floats, cl: Floats) -> Ints:
    """How many of the lowest m are free of aliases on each ring: (channels, fields, rings)."""
    nphi = grid.rings.nphi
    highest_loud = np.zeros(weights.shape, int)
    short = np.flatnonzero(2 * grid.reach >= nphi)
    power = cl * survey.beams**2
    spins = [field.spin for field in survey.fields]
    for m, reached, functions in legendre_by_m(grid.theta[short], survey.lmax, spins):
        rings = short[reached]
        for field in survey.fields:
            signal = np.tensordot(power[:, field.rows, m:], synthesis(field, functions) ** 2)
            signal = signal.reshape(len(signal), len(rings), -1).max(axis=-1)
            loud = signal * weights[:, field.index, rings] > _ALIASED
            before = highest_loud[:, field.index, rings]
            highest_loud[:, field.index, rings] = np.where(loud, m, before)
    return np.minimum(nphi - highest_loud, nphi // 2)


class _Rings:
    """The noise on the rings, and the filter of one m."""

    def __init__(self, survey: Survey, bands: Bands, floors: Floats) -> None:
        self.survey, self.grid = survey, grid_of(survey)
        noises = pixel_noises(survey, floors)
        self.weights = ring_weights(survey, self.grid, noises)
        self.spectra = noise_spectra(survey, bands, noises)
        chosen, view = chosen_spectra(survey, self.spectra), survey.view(0)
        self.clean = _clean_orders(survey, self.grid, self.weights, chosen)
        levels = np.array([[view.ring_noise(c, f) for f in survey.fields] for c in survey.channels])
        self.variance = levels / (self.grid.rings.area * self.grid.rings.nphi)

    def _by_datum(self, values: Floats, m: int) -> Floats:
        """Values (fields, rings) for the rings × parts of each field."""
        first, fields = self.grid.first_ring[m], self.survey.fields
        return np.concatenate([values[f.index, first:].repeat(f.parts) for f in fields])

    def filter(self, modes: Modes, channel: int) -> tuple[Floats, Floats, Floats]:
        """The filter on Fourier sums, its response X to the modes, and its noise's covariance.

        With A = N^−½ F, the filter on white data is (1 + AᵀA)⁻¹Aᵀ, and X is that times A.
        """
        m = modes.m
        weights = np.where(m < self.clean[channel], self.weights[channel], 0)
        whitening = self._by_datum(np.sqrt(weights), m)
        white = modes.factors[channel] * whitening[:, None]
        if self.survey.remove_dipole and m <= 1:
            theta = self.grid.theta[self.grid.first_ring[m] :]
            of_t = slice(len(theta))
            white[of_t] = without_dipoles(white[of_t], theta, whitening[of_t], m)
        on_white = np.linalg.solve(white.T @ white + np.eye(white.shape[1]), white.T)
        true_rms = np.sqrt(self._by_datum(self.variance[channel], m))
        noise = on_white * (whitening * true_rms)
        nphi = self._by_datum(np.broadcast_to(self.grid.rings.nphi, weights.shape), m)
        on_sums = on_white * (whitening * np.sqrt(real_parts(m)) / nphi)
        return on_sums, on_white @ white, noise @ noise.T


def _tile(matrix: Floats) -> Floats:
    return matrix[:, None, None]


def ring_filter(
    survey: Survey, bands: Bands, floors: Floats
) -> tuple[RingFilter, QuadraticMoments]:
    """The filter, and the moments of what it gives."""
    rings = _Rings(survey, bands, floors)
    channels = range(len(survey.channels))
    kept = []
    response = np.zeros((bands.count, *bands.shapes.shape))
    covariance = np.zeros((3, bands.count, bands.count))
    means = np.zeros((1 + len(channels), *bands.shapes.shape))
    for modes in disc_modes(survey, rings.grid, rings.weights, rings.spectra):
        filters, x, noises = zip(*(rings.filter(modes, c) for c in channels), strict=True)
        kept.append(RingModes(modes.m, modes.rows, np.array(filters, np.float32)))
        block = OrderBlock(bands, modes.m, modes.rows.astype(float))
        within = [[x[c] @ x[c], noises[c]] for c in channels]
        between = [x[0] @ x[1], x[1] @ x[0]] if len(x) > 1 else []
        tiles = ModeCovariance(within, between).map(_tile)
        copies = real_parts(modes.m)
        response += copies * block.by_multipole(block.sandwich(_tile(x[0]), _tile(x[-1])))
        covariance += copies * tiles.covariance(block, block)
        means += copies * tiles.means(block)
    # TB and EB are tied to the other spectra only by imaginary terms, which cancel.
    parity = parities(survey.stokes)
    band_parity = parity.repeat(bands.per_spectrum)
    response[band_parity[:, None] != parity] = 0
    covariance[:, band_parity[:, None] != band_parity] = 0
    means[:, parity < 0] = 0
    moments = QuadraticMoments(response, (covariance + covariance.mT) / 2, means[0], means[1:])
    return RingFilter(tuple(kept)), moments
