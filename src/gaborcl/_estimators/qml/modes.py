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
from gaborcl._sphere.pixels import pixel_area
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
    return DiscGrid(survey.nside, survey.lmax, radius(survey.patches[0].window), survey.polar)


def ring_weights(survey: Survey, grid: DiscGrid, noises: Sequence[Sequence[PixelNoise]]) -> Floats:
    """1/σ² of each ring of `grid.theta`, if all its pixels were as deep as the deepest:
    (channels, fields, rings).
    """
    from scipy.ndimage import maximum_filter1d

    theta = survey.view(0).theta
    nearest = np.searchsorted((grid.theta[1:] + grid.theta[:-1]) / 2, theta)
    deepest = np.zeros((len(noises), len(survey.fields), len(grid.theta)))
    for channel, field in np.ndindex(deepest.shape[:2]):
        np.maximum.at(deepest[channel, field], nearest, noises[channel][field].weight)
    if grid.polar:
        return np.asarray(deepest * grid.rings.nphi)
    inside = grid.theta < min(theta.max() + grid.step, np.pi)
    pixels = 2 * np.pi * np.sin(grid.theta) * grid.step / pixel_area(survey.nside) * inside
    return np.asarray(maximum_filter1d(deepest, 2 * _NEAR + 1) * pixels)


def noise_spectra(survey: Survey, bands: Bands, noises: Sequence[Sequence[PixelNoise]]) -> Floats:
    """C_ℓ of each band's shape that reaches the noise of every map: (components, lmax + 1)."""
    weights = [[x.weight[x.weight > 0].mean() for x in own] for own in noises]
    parts = [field.parts for field in survey.fields]
    level = pixel_area(survey.nside) / np.repeat(weights, parts, axis=1)
    shapes = bands.shapes[autos(survey.stokes)]
    peaks = np.maximum.reduceat(shapes * survey.beams**2 / level[..., None], bands.edges[:-1], -1)
    peaks = peaks.min(axis=0).repeat(np.diff(bands.edges), axis=-1)
    seen = np.divide(shapes[:, 2:], peaks, out=0 * peaks, where=peaks > 1e-100)
    return np.pad(seen, ((0, 0), (2, 0)))


def _functions(survey: Survey, grid: DiscGrid) -> Iterator[tuple[int, slice, list[Floats]]]:
    """For each m, the rings of `grid.theta` that it reaches, and each field's `synthesis`."""
    # A grid that passes the far pole comes back on the other side.
    beyond = grid.theta > np.pi
    theta = np.where(beyond, 2 * np.pi - grid.theta, grid.theta)
    by_m = legendre_by_m(theta, survey.lmax, [field.spin for field in survey.fields])
    for _, (m, reached, functions) in zip(grid.first_ring, by_m, strict=False):
        sign, rest = np.where(beyond[reached], (-1.0) ** m, 1), len(theta) - reached.stop
        whole = {
            spin: [np.pad(x * sign, ((0, 0), (0, rest))) for x in own]
            for spin, own in functions.items()
        }
        yield m, slice(reached.start, None), [synthesis(field, whole) for field in survey.fields]


def _strongest(
    harmonics: Floats, beams: Floats, weights: Floats, cl: Floats
) -> tuple[Floats, Floats]:
    """One field's modes before scaling: W (parts, ℓ, modes) and F (channels, rings × parts, modes).

    They are the eigenvectors of the signal on the rings over the noise. F is their extension as
    band-limited functions, which the rings beyond the rim need.
    """
    shape, seen = harmonics.shape, beams[..., None] * harmonics
    white = np.concatenate(
        [x[..., w > 0] * np.sqrt(w[w > 0]) for x, w in zip(seen, weights, strict=True)], axis=-1
    ).reshape(shape[0] * shape[1], -1)
    scaled = white * np.sqrt(cl.reshape(-1, 1))
    values, vectors = np.linalg.eigh(scaled.T @ scaled)
    kept = np.flatnonzero(values > _WEAKEST)[::-1]
    rows = white @ vectors[:, kept]
    factors = seen.reshape(len(seen), -1, shape[2]).mT @ (rows * cl.reshape(-1, 1) / values[kept])
    return rows.reshape(*shape[:2], len(kept)), factors


def chosen_spectra(survey: Survey, noise: Floats) -> Floats:
    """The C_ℓ (components, lmax + 1) for which modes are chosen, given `noise_spectra`."""
    return np.asarray(survey.cl[autos(survey.stokes)] + _WHEN_CHOSEN * noise)


def disc_modes(survey: Survey, grid: DiscGrid, weights: Floats, noise: Floats) -> Iterator[Modes]:
    """Each m that has any, in single precision, given `ring_weights` and `noise_spectra`."""
    from scipy.linalg import block_diag, solve_triangular

    chosen, beams = chosen_spectra(survey, noise), survey.beams
    cl = as_matrix(survey.stokes, survey.cl) + _WHEN_SCALED * np.eye(len(noise))[..., None] * noise
    for m, rings, harmonics in progress(_functions(survey, grid), len(grid.first_ring), "qml, m"):
        found, moved = [], []
        for field, own in zip(survey.fields, harmonics, strict=True):
            weight = weights[:, field.index, rings].repeat(field.parts, axis=-1)
            rows, factors = _strongest(
                own, beams[:, field.rows, m:], weight, chosen[field.rows, m:]
            )
            before, after = field.rows.start, len(cl) - field.rows.stop
            found.append(np.pad(rows, ((before, after), (0, 0), (0, 0))))
            by_ring = factors.reshape(len(beams), own.shape[2] // field.parts, -1).mT
            on_rings = grid.on_rings(by_ring, rings, m, 0).mT
            moved.append(on_rings.reshape(len(beams), on_rings.shape[1] * field.parts, -1))
        rows = np.concatenate(found, axis=-1)
        if not (size := rows.shape[-1]):
            continue
        flat, coloured = rows.reshape(-1, size), np.einsum("abl,blk->alk", cl[..., m:], rows)
        root = np.linalg.cholesky(flat.T @ coloured.reshape(flat.shape))
        rows = rows @ solve_triangular(root, np.eye(size), lower=True).T
        factors = np.array([block_diag(*each) @ root for each in zip(*moved, strict=True)])
        yield Modes(m, rows.astype(np.float32), factors.astype(np.float32))


def without_dipoles(white: Floats, theta: Floats, whitening: Floats, m: int) -> Floats:
    """White temperature data (rings, k) of m = 0 or 1, without the monopole and the dipoles."""
    templates = dipoles(np.array([np.sin(theta), 0 * theta, np.cos(theta)]))[[1] if m else [0, 3]]
    removal = Removal.of((templates * whitening)[:, None], np.ones(len(theta)))
    return np.asarray(removal.apply(white[None])[0])
