"""The correlation between the band powers of different patches, as a table over separation.

A patch's score PᵀM⁻¹d has covariance F = R Rᵀ. The table holds the correlation r of the whitened
scores R⁻¹PᵀM⁻¹d of two unmasked patches under even noise; each real patch then brings its own R.
The exact covariance of appendix H costs ℓ⁵, so it serves the low bands, where the spectrum is
steep. Higher bands use the exact covariance of a white spectrum, which they approach.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from gaborcl._core import sphere
from gaborcl._core.bands import Bands
from gaborcl._core.coupling import Coupling
from gaborcl._core.linalg import root, solve
from gaborcl._core.pairs import PatchPair, SharedPixels
from gaborcl._core.rings import RingPatch
from gaborcl._core.survey import PatchView, Survey
from gaborcl._core.windows import InputWindows, Patch, centre, kernel_width, patch_pixels
from gaborcl._progress import progress
from gaborcl._types import Floats, Ints

# The exact covariance is used up to ℓ sin θ_C of about this.
_EXACT_ORDERS = 70
_OVERLAPPING_NODES = 13
# Beyond touching, the correlation changes fastest near the two ends.
_DISTANT_NODES = np.array([0.03, 0.08, 0.16, 0.3, 0.5, 0.7, 0.85, 0.94, 0.98, 1.0])


@dataclass(frozen=True)
class PairTable:
    """r (separations, bands, bands) between the patches `rows` and the patches `columns`."""

    rows: Ints
    columns: Ints
    separations: Floats
    correlation: Floats


@dataclass(frozen=True)
class Overlap:
    """The patches' centres (patches, 3), and a table for each pair of window shapes."""

    centres: Floats
    tables: tuple[PairTable, ...]

    def covariance(self, factors: Floats) -> tuple[Floats, float]:
        """Σ_pq T_p r_pq T_qᵀ for `factors` T (patches, bands, bands), and the mean Σ_q r²_pq."""
        from scipy.interpolate import PchipInterpolator

        total, squares = np.zeros(factors.shape[1:]), 0.0
        for table in self.tables:
            correlation = PchipInterpolator(table.separations, table.correlation)
            mirrored = table.rows[0] != table.columns[0]
            for patch in table.rows:
                r = correlation(
                    sphere.angle_between(self.centres[table.columns], self.centres[patch])
                )
                term = factors[patch] @ (r @ factors[table.columns].mT).sum(axis=0)
                total += term + term.T if mirrored else term
                squares += (1 + mirrored) * (r**2).sum()
        return (total + total.T) / 2, squares / (len(factors) * len(total))


def _whitened_weights(covariance: Floats, response: Floats) -> Floats:
    """M⁻¹P R⁻ᵀ: (inputs, bands)."""
    weights = solve(covariance, response)
    return np.asarray(weights @ root(response.T @ weights, invert=True).T)


class _Exact:
    """The low inputs and bands of one window shape, with the survey's spectrum and noise."""

    def __init__(
        self, survey: Survey, windows: InputWindows, spectra: Floats, inputs: int, lmax: int
    ) -> None:
        seen = survey.mask > 0
        noise = np.mean([np.median(channel.variance[seen]) for channel in survey.channels])
        # Noise is not band-limited, so it runs on past the sky's lmax.
        padded = np.pad(spectra * survey.transfer, ((0, 0), (0, lmax)))[:, : lmax + 1]
        self.signal = padded[-1] + noise * sphere.pixel_area(survey.nside)
        self.patch = RingPatch(
            survey.nside, lmax, survey.ells[:inputs], windows.first(inputs), survey.remove_dipole
        )
        own = PatchPair(self.patch, self.patch, self.signal).covariance(0.0)
        self.weights = _whitened_weights(own, self.patch.kernel() @ padded[:-1].T)


class _White:
    """All the inputs and bands of one window shape, under a white spectrum."""

    def __init__(self, nside: int, windows: InputWindows, bands: Bands, coupling: Coupling) -> None:
        self._nside, self._windows, self._coupling = nside, windows, coupling
        pole = self._view(0.0)
        kernel = coupling.kernel(pole.transform, pole.weights, windows.window_of)
        self.weights = _whitened_weights(
            self.covariance(self, 0.0), kernel @ (bands.spectra[:-1] > 0).T
        )

    def _view(self, colatitude: float) -> PatchView:
        patch = Patch(
            lon=0, lat=90 - min(np.degrees(colatitude), 180), window=self._windows.shapes[0]
        )
        pixels = patch_pixels(self._nside, patch)
        return PatchView(self._nside, pixels, np.ones(len(pixels)), patch, self._windows)

    def covariance(self, other: "_White", separation: float) -> Floats:
        a, b = self._view(0.0), other._view(separation)
        if (shared := SharedPixels.of(a, b)) is None:
            return np.zeros((len(self._coupling.ells),) * 2)
        return shared.white_covariance(a, b, self._coupling, np.ones(1))


def _nodes(separations: Floats, touching: float) -> Floats:
    """The separations themselves if they are few, or else a table's worth."""
    touching = min(touching, np.pi)
    near = np.linspace(0, touching, _OVERLAPPING_NODES)
    table = np.concatenate([near, touching + (np.pi - touching) * _DISTANT_NODES])
    actual = np.unique(np.concatenate([[0, np.pi], separations.ravel()]).round(9))
    return actual if len(actual) <= len(table) else np.unique(table)


def tabulate_overlap(survey: Survey, bands: Bands) -> Overlap:
    """The tables for a survey of several patches."""
    centres = np.array([centre(patch) for patch in survey.patches])
    shapes = list(dict.fromkeys(patch.window for patch in survey.patches))
    kinds = [
        np.flatnonzero([patch.window == shape for patch in survey.patches]) for shape in shapes
    ]
    windows = [survey.windows[members[0]] for members in kinds]
    widest = min(max(w.radius for w in windows), np.pi / 2)
    margin = max(kernel_width(shape) for shape in shapes)
    low = max(
        bands.first_reported + 1, int((bands.edges[1:] <= _EXACT_ORDERS / np.sin(widest)).sum())
    )
    # One more band takes up what lies between the last exact one and the last input.
    fitted = min(low + 1, bands.count)
    inputs = max(fitted, int((survey.ells < bands.edges[low] + 2 * margin).sum()))
    top = int(survey.ells[inputs - 1] + 6 * margin)
    exact = [_Exact(survey, w, bands.spectra[[*range(fitted), -1]], inputs, top) for w in windows]
    coupling = Coupling(survey.ells, survey.lmax)
    white = [_White(survey.nside, w, bands, coupling) for w in windows]
    tables = []
    for a, b in combinations_with_replacement(range(len(kinds)), 2):
        between = sphere.angle_between(centres[kinds[a], None], centres[kinds[b]])
        nodes = _nodes(between, windows[a].radius + windows[b].radius)
        pair = PatchPair(exact[a].patch, exact[b].patch, exact[a].signal)
        table = np.empty((len(nodes), bands.count, bands.count))
        for node, r in progress(zip(nodes, table, strict=True), len(nodes), "overlap, separation"):
            r[:] = white[a].weights.T @ white[a].covariance(white[b], node) @ white[b].weights
            r[:low, :low] = (exact[a].weights.T @ pair.covariance(node) @ exact[b].weights)[
                :low, :low
            ]
        tables.append(PairTable(kinds[a], kinds[b], nodes, table))
    return Overlap(centres, tuple(tables))
