"""The filter for any mask and noise: y = P FᵀN⁻¹t, where P = (1 + H)⁻¹ and H = FᵀN⁻¹F is dense."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from gaborcl._estimators.qml.algebra import OrderBlock
from gaborcl._estimators.qml.modes import Modes, disc_modes, grid_of, noise_spectra, ring_weights
from gaborcl._estimators.qml.moments import ModeCovariance, QuadraticMoments
from gaborcl._estimators.qml.pixel_noise import pixel_noises
from gaborcl._estimators.qml.transform import ModeTransform
from gaborcl._progress import progress
from gaborcl._survey.bands import Bands
from gaborcl._survey.survey import Survey
from gaborcl._types import Complexes, Floats

# Rows of a dense matrix that are worked on together.
_PANEL = 400


def _panels(size: int) -> Iterator[slice]:
    return (slice(start, min(start + _PANEL, size)) for start in range(0, size, _PANEL))


def _mirror(matrix: Floats) -> Floats:
    """Fill the upper triangle from the lower, in place."""
    for rows in _panels(len(matrix)):
        matrix[: rows.start, rows] = matrix[rows, : rows.start].T
        matrix[rows, rows] = np.tril(matrix[rows, rows]) + np.tril(matrix[rows, rows], -1).T
    return matrix


def _posterior(gram: Floats) -> Floats:
    """(1 + H)⁻¹, in the place of H."""
    from scipy.linalg import cholesky
    from scipy.linalg.lapack import dpotri

    gram.ravel()[:: len(gram) + 1] += 1
    factor = cholesky(gram.T, overwrite_a=True, check_finite=False)
    return _mirror(dpotri(factor, overwrite_c=True)[0].T)


@dataclass(frozen=True)
class DenseFilter:
    """`floors` are the least variances that it assumes, and `posteriors` is each map's P."""

    modes: tuple[Modes, ...]
    floors: Floats
    posteriors: tuple[Floats, ...]

    def on(self, survey: Survey) -> Callable[[Floats], list[Complexes]]:
        """From the survey's maps to each m's y: (channels, modes, sets)."""
        transform = ModeTransform(survey, self.modes, pixel_noises(survey, self.floors))

        def filtered(maps: Floats) -> list[Complexes]:
            by_map = []
            for channel, noises in enumerate(transform.noises):
                white = [
                    noise.white(maps[channel, field.rows])
                    for field, noise in zip(survey.fields, noises, strict=True)
                ]
                by_map.append(self.posteriors[channel] @ transform.transposed(white, channel))
            by_m = np.split(np.array(by_map), transform.ends[1:-1], axis=1)
            halves = (np.split(y, 2, axis=1) for y in by_m)
            return [real + 1j * imaginary for real, imaginary in halves]

        return filtered


class DenseModes:
    """A survey's filter, and the moments of what it gives. Its response to the sky is X = 1 − P."""

    def __init__(self, survey: Survey, bands: Bands, floors: Floats) -> None:
        grid, noises = grid_of(survey), pixel_noises(survey, floors)
        weights = ring_weights(survey, grid, noises)
        modes = tuple(disc_modes(survey, grid, weights, noise_spectra(survey, bands, noises)))
        self._bands = bands
        self._transform = ModeTransform(survey, modes, noises)
        posteriors = (_posterior(self._transform.gram(c)) for c in range(len(noises)))
        self.filter = DenseFilter(modes, floors, tuple(posteriors))
        self._ends = self._transform.ends

    def _block(self, index: int) -> OrderBlock:
        modes = self.filter.modes[index]
        return OrderBlock(self._bands, modes.m, modes.rows.astype(float))

    def _span(self, group: range) -> slice:
        return slice(self._ends[group.start], self._ends[group.stop])

    def _tile(self, group: range, row: int, column: int, panel: Floats) -> Floats:
        """The tile between two m, from a group's rows of a matrix."""
        top, bottom = self._ends[row : row + 2] - self._ends[group.start]
        part = panel[top:bottom, self._ends[column] : self._ends[column + 1]]
        return part.reshape(2, len(part) // 2, 2, -1).transpose(1, 0, 2, 3).copy()

    def _groups(self, what: str) -> Iterator[range]:
        """The m, about a panel at a time."""
        starts = np.unique(self._ends[:-1] // _PANEL, return_index=True)[1]
        groups = map(range, starts, [*starts[1:], len(self._ends) - 1])
        return progress(groups, len(starts), f"qml, {what}")

    def _responses(self, rows: slice) -> list[Floats]:
        """These rows of each map's X."""
        unit = np.eye(rows.stop - rows.start, self._ends[-1], rows.start)
        return [unit - posterior[rows] for posterior in self.filter.posteriors]

    def response(self) -> Floats:
        """`QuadraticMoments.response`, from the diagonal tiles of X₁ S_b X₂."""
        found = np.zeros((self._bands.count, *self._bands.shapes.shape))
        for group in self._groups("windows"):
            panels = self._responses(self._span(group))
            sums = dict.fromkeys(group, np.zeros(1))
            for column in range(len(self.filter.modes)):
                block = self._block(column)
                for row in group:
                    tiles = [self._tile(group, row, column, panel) for panel in panels]
                    sums[row] = sums[row] + block.sandwich(tiles[0], tiles[-1])
            for row, total in sums.items():
                found += self._block(row).by_multipole(total)
        return found

    def _true_noise(self, channel: int) -> Floats | float:
        """The true noise over the filter's if that is one number, or else Cov(FᵀN⁻¹n) P."""
        noises = self._transform.noises[channel]
        ratios = np.concatenate([x.variance[:, x.weight > 0].ravel() for x in noises])
        if np.ptp(ratios) < 1e-9:
            return float(ratios[0])
        matrix = _mirror(self._transform.gram(channel, true_noise=True))
        for rows in _panels(len(matrix)):
            matrix[rows] = matrix[rows] @ self.filter.posteriors[channel]
        return matrix

    def _covariance_rows(
        self, rows: slice, true_noises: Sequence[Floats | float]
    ) -> ModeCovariance:
        """These rows of the covariance of y, as far as the diagonal.

        The signal's is X_i X_j. The noise's is X P = X − X X if it is what the filter assumes.
        """
        responses, posteriors = self._responses(rows), self.filter.posteriors
        columns = slice(rows.stop)

        def signal(i: int, j: int) -> Floats:
            return responses[i][:, columns] - responses[i] @ posteriors[j][columns].T

        within = []
        for channel, true_noise in enumerate(true_noises):
            of_signal = signal(channel, channel)
            if isinstance(true_noise, float):
                of_noise = true_noise * (responses[channel][:, columns] - of_signal)
            else:
                of_noise = posteriors[channel][rows] @ true_noise[:, columns]
            within.append([of_signal, of_noise])
        between = [signal(0, 1), signal(1, 0)] if len(within) > 1 else []
        return ModeCovariance(within, between)

    def moments(self) -> QuadraticMoments:
        bands, channels = self._bands, len(self.filter.posteriors)
        true_noises = [self._true_noise(channel) for channel in range(channels)]
        lower = np.zeros((3, bands.count, bands.count))
        means = np.zeros((1 + channels, *bands.shapes.shape))
        for group in self._groups("covariance"):
            panel = self._covariance_rows(self._span(group), true_noises)
            blocks = {row: self._block(row) for row in group}
            for column in range(group.stop):
                block = blocks.get(column) or self._block(column)
                for row in range(max(column, group.start), group.stop):
                    tiles = panel.map(partial(self._tile, group, row, column))
                    term = tiles.covariance(blocks[row], block)
                    if row == column:
                        # The transpose, added below, brings the other half.
                        term /= 2
                        means += tiles.means(block)
                    lower += term
        return QuadraticMoments(self.response(), lower + lower.mT, means[0], means[1:])
