"""The disc's own modes: for each m, the few functions of θ in which the noise lets a sky be seen.

The sky is t = F z on the disc, where z = W a is white for the configured spectra.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.qml.pixel_noise import PixelNoise
from gaborcl._progress import progress
from gaborcl._sphere.disc import DiscGrid
from gaborcl._sphere.legendre import legendre_by_m
from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import as_matrix, autos
from gaborcl._survey.rings import synthesis
from gaborcl._survey.survey import Survey
from gaborcl._survey.templates import Removal, dipoles
from gaborcl._survey.windows import radius
from gaborcl._types import Floats

# Modes are kept down to this fraction of the noise. The others add that much to it, and no more.
_WEAKEST = 1e-4
# A band has its modes even if it is configured as empty: they are chosen as if it had this much
# more power, against the noise. They are then scaled as if it had far less, which no result feels.
_WHEN_CHOSEN, _WHEN_SCALED = 0.1, 1e-4
# Off the pole, a ring takes the weight of the deepest pixel within so many steps.
_NEAR = 2


@dataclass(frozen=True)
class Modes:
    """Those of one m. `rows` is W (components, ℓ = m..lmax, modes), for T, E and iB.

    `factors` is F on the rings that m reaches: (channels, rings × parts of each field, modes).
    """

    m: int
    rows: Floats
    factors: Floats


def grid_of(survey: Survey) -> DiscGrid:
    return DiscGrid(survey.geometry, survey.lmax, radius(survey.patches[0].window), survey.polar)


def ring_weights(survey: Survey, grid: DiscGrid, noises: Sequence[Sequence[PixelNoise]]) -> Floats:
    """1/σ² of each ring of `grid.theta`, if all its pixels were as deep as the deepest:
    (channels, fields, rings).
    """
    from scipy.ndimage import maximum_filter1d

    view = survey.view(0)
    theta, areas = view.theta, view.areas
    nearest = np.searchsorted((grid.theta[1:] + grid.theta[:-1]) / 2, theta)
    deepest = np.zeros((len(noises), len(survey.fields), len(grid.theta)))
    for channel, field in np.ndindex(deepest.shape[:2]):
        np.maximum.at(deepest[channel, field], nearest, noises[channel][field].weight / areas)
    if grid.polar:
        return deepest * grid.rings.nphi * grid.rings.area
    inside = grid.theta < min(theta.max() + grid.step, np.pi)
    ring_area = 2 * np.pi * np.sin(grid.theta) * grid.step
    return maximum_filter1d(deepest, 2 * _NEAR + 1) * np.where(inside, ring_area, 0)


def noise_spectra(survey: Survey, bands: Bands, noises: Sequence[Sequence[PixelNoise]]) -> Floats:
    """C_ℓ of each band's shape that reaches the noise of every map: (components, lmax + 1)."""
    weights = [[x.weight[x.weight > 0].mean() for x in of_map] for of_map in noises]
    parts = [field.parts for field in survey.fields]
    white_level = survey.geometry.mean_area / np.repeat(weights, parts, axis=1)
    shapes = bands.shapes[autos(survey.stokes)]
    # The signal over the noise for a unit band power: (channels, components, lmax + 1).
    over_noise = shapes * survey.beams**2 / white_level[..., None]
    band_peaks = np.maximum.reduceat(over_noise, bands.edges[:-1], axis=-1)
    peaks = band_peaks.min(axis=0).repeat(np.diff(bands.edges), axis=-1)
    from_l2 = np.divide(shapes[:, 2:], peaks, out=np.zeros_like(peaks), where=peaks > 1e-100)
    return np.pad(from_l2, ((0, 0), (2, 0)))


def _functions(survey: Survey, grid: DiscGrid) -> Iterator[tuple[int, slice, list[Floats]]]:
    """For each m, the rings of `grid.theta` that it reaches, and each field's `synthesis`."""
    # A grid that passes the far pole comes back on the other side.
    beyond = grid.theta > np.pi
    theta = np.where(beyond, 2 * np.pi - grid.theta, grid.theta)
    by_m = legendre_by_m(theta, survey.lmax, [field.spin for field in survey.fields])
    for _, (m, reached, functions) in zip(grid.first_ring, by_m, strict=False):
        sign = np.where(beyond[reached], (-1.0) ** m, 1)
        padding = ((0, 0), (0, len(theta) - reached.stop))
        whole = {
            spin: [np.pad(x * sign, padding) for x in of_spin]
            for spin, of_spin in functions.items()
        }
        yield m, slice(reached.start, None), [synthesis(field, whole) for field in survey.fields]


def _strongest(
    harmonics: Floats, beams: Floats, weights: Floats, cl: Floats
) -> tuple[Floats, Floats]:
    """One field's modes before scaling: W (parts, ℓ, modes) and F (channels, rings × parts, modes).

    They are the eigenvectors of the signal on the rings over the noise. F is their extension as
    band-limited functions, which the rings beyond the rim need.
    """
    parts, multipoles, data = harmonics.shape
    smoothed = beams[..., None] * harmonics
    # Y takes a_ℓm to the data of every map, in units of their noise: (parts × ℓ, data).
    by_map = [x[..., w > 0] * np.sqrt(w[w > 0]) for x, w in zip(smoothed, weights, strict=True)]
    to_white = np.concatenate(by_map, axis=-1).reshape(parts * multipoles, -1)
    power = cl.reshape(-1, 1)
    # Yᵀ C_ℓ Y = V Λ Vᵀ. Then W = Y V, and F is the synthesis of C_ℓ W Λ⁻¹.
    signal = to_white * np.sqrt(power)
    values, vectors = np.linalg.eigh(signal.T @ signal)
    kept = np.flatnonzero(values > _WEAKEST)[::-1]
    rows = to_white @ vectors[:, kept]
    factors = smoothed.reshape(len(smoothed), -1, data).mT @ (rows * power / values[kept])
    return rows.reshape(parts, multipoles, len(kept)), factors


def chosen_spectra(survey: Survey, noise: Floats) -> Floats:
    """The C_ℓ (components, lmax + 1) for which modes are chosen, given `noise_spectra`."""
    return survey.cl[autos(survey.stokes)] + _WHEN_CHOSEN * noise


def _on_map_rings(grid: DiscGrid, factors: Floats, parts: int, rings: slice, m: int) -> Floats:
    """F (channels, rings × parts, modes), from the rings of `grid.theta` to those of the disc."""
    channels, data, _ = factors.shape
    by_ring = factors.reshape(channels, data // parts, -1).mT
    moved = grid.on_rings(by_ring, rings, m, 0).mT
    return moved.reshape(channels, moved.shape[1] * parts, -1)


def _whitened(m: int, rows: Floats, factors: Sequence[Floats], cl: Floats) -> Modes:
    """Modes that are white for the spectra `cl` (components, components, ℓ), from W and each
    field's F. With Wᵀ C_ℓ W = L Lᵀ, W becomes W L⁻ᵀ and F becomes F L.
    """
    from scipy.linalg import block_diag, solve_triangular

    size = rows.shape[-1]
    coloured = np.einsum("abl,blk->alk", cl, rows)
    cholesky = np.linalg.cholesky(rows.reshape(-1, size).T @ coloured.reshape(-1, size))
    white_rows = rows @ solve_triangular(cholesky, np.eye(size), lower=True).T
    by_map = [block_diag(*of_fields) @ cholesky for of_fields in zip(*factors, strict=True)]
    return Modes(m, white_rows.astype(np.float32), np.array(by_map, np.float32))


def disc_modes(survey: Survey, grid: DiscGrid, weights: Floats, noise: Floats) -> Iterator[Modes]:
    """Each m that has any, in single precision, given `ring_weights` and `noise_spectra`."""
    components, beams = len(noise), survey.beams
    chosen = chosen_spectra(survey, noise)
    cl = as_matrix(survey.stokes, survey.cl) + _WHEN_SCALED * np.eye(components)[..., None] * noise
    for m, rings, by_field in progress(_functions(survey, grid), len(grid.first_ring), "qml, m"):
        all_rows, all_factors = [], []
        for field, harmonics in zip(survey.fields, by_field, strict=True):
            weight = weights[:, field.index, rings].repeat(field.parts, axis=-1)
            beam, power = beams[:, field.rows, m:], chosen[field.rows, m:]
            rows, factors = _strongest(harmonics, beam, weight, power)
            other_components = (field.rows.start, components - field.rows.stop)
            all_rows.append(np.pad(rows, (other_components, (0, 0), (0, 0))))
            all_factors.append(_on_map_rings(grid, factors, field.parts, rings, m))
        rows = np.concatenate(all_rows, axis=-1)
        if rows.size:
            yield _whitened(m, rows, all_factors, cl[..., m:])


def without_dipoles(white: Floats, theta: Floats, whitening: Floats, m: int) -> Floats:
    """White temperature data (rings, k) of m = 0 or 1, without the monopole and the dipoles."""
    meridian = np.array([np.sin(theta), np.zeros_like(theta), np.cos(theta)])
    monopole, along_x, _, along_z = dipoles(meridian)
    templates = np.array([monopole, along_z] if m == 0 else [along_x])
    removal = Removal.of((templates * whitening)[:, None], np.ones(len(theta)))
    return removal.apply(white[None])[0]
