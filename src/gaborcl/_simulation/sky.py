"""The sky as a Gaussian source: a linear function of normal deviates."""

from abc import ABC, abstractmethod

import numpy as np

from gaborcl._analysis.basis import Basis, signal_root
from gaborcl._simulation.random import deviates_of
from gaborcl._simulation.synthesis import OnRings, Synthesis
from gaborcl._survey.fields import as_matrix
from gaborcl._survey.sources.interface import Canvas, Generators, Response
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# What is left of a foreground's variance, as a fraction, when its factorisation stops.
_NEGLIGIBLE = 1e-12


class Sky(ABC):
    """The CMB and any Gaussian foregrounds, through each channel's beam. A map takes `draws`."""

    draws: int

    def __init__(self, survey: Survey) -> None:
        self._survey = survey

    @abstractmethod
    def synthesise(self, deviates: Floats) -> Floats:
        """Maps (channels, Stokes parameters, pixels, sets) from deviates (sets, draws)."""

    def draw(self, canvas: Canvas, generators: Generators) -> Floats:
        return self.synthesise(deviates_of(generators, self.draws))

    def mean(self, response: Response) -> Floats:
        smoothed = self._survey.sky_spectra * self._survey.beam_products
        return np.array([[response.to_isotropic(cl) for cl in row] for row in smoothed])


class FactoredSky(Sky):
    """One map of one disc, from the factors of its basis."""

    def __init__(self, survey: Survey, basis: Basis) -> None:
        assert basis.factors is not None
        super().__init__(survey)
        self._rings = OnRings(survey, basis)
        self._factors = basis.factors.each
        self._dtype = basis.dtype
        self._ends = np.cumsum([0, *(factor.shape[1] for factor in self._factors)])
        self.draws = 2 * int(self._ends[-1])

    def synthesise(self, deviates: Floats) -> Floats:
        sets, maps = len(deviates), []
        paired = deviates.astype(self._dtype, copy=False).view(np.result_type(self._dtype, 1j))
        z = np.ascontiguousarray(paired.T).view(self._dtype)
        for field in self._survey.fields:
            leg = self._rings.transform.room(field.parts, sets)
            for m, (factor, span) in enumerate(zip(self._factors, self._rings.spans, strict=True)):
                rings = span.stop - span.start
                rows = factor[field.rows.start * rings : field.rows.stop * rings]
                out = leg[m, span].view(self._dtype).reshape(-1, 2 * sets)
                np.matmul(rows, z[self._ends[m] : self._ends[m + 1]], out=out)
            maps.append(self._rings.maps(leg))
        return (np.concatenate(maps) if len(maps) > 1 else maps[0])[None]


def _foreground_root(survey: Survey) -> Floats:
    """R_ℓ with few columns, whose R Rᵀ is the foregrounds' covariance between all the components:
    (channels, T E B, columns, lmax + 1). This is Cholesky's method, with one pivot for all ℓ.
    """
    by_spectrum = np.moveaxis(survey.foreground_spectra, 2, 0)
    matrix = as_matrix(survey.stokes, by_spectrum).transpose(2, 0, 3, 1, 4)
    size = survey.pairing.components
    rest = matrix.reshape(size, size, -1).copy()
    variances = np.maximum(np.einsum("iil->il", rest), 1e-300)
    columns: list[Floats] = []
    for _ in range(size):
        if (shares := np.einsum("iil->il", rest) / variances).max() <= _NEGLIGIBLE:
            break
        # Rounding decides no tie, so every machine draws the same sky.
        pivot = np.round(np.log(np.maximum(shares.max(axis=1), 1e-300)), 3).argmax()
        live = shares[pivot] > _NEGLIGIBLE
        column = np.where(live, rest[:, pivot] / np.sqrt(np.where(live, rest[pivot, pivot], 1)), 0)
        rest -= column[:, None] * column
        columns.append(column)
    root = np.reshape(columns, (len(columns), *matrix.shape[:2], survey.lmax + 1))
    return np.moveaxis(root, 0, 2)


class HarmonicSky(Sky):
    """Any survey's sky, from its a_ℓm."""

    def __init__(self, survey: Survey, synthesis: Synthesis) -> None:
        super().__init__(survey)
        cmb = np.array([signal_root(survey)] * len(survey.channels))
        roots = np.concatenate([cmb, _foreground_root(survey)], axis=2)
        self._roots, self._synthesis = survey.beams[:, :, None] * roots, synthesis
        self._cmb_draws = synthesis.draws_per_column * len(survey.stokes)
        self.draws = synthesis.draws_per_column * roots.shape[2]

    def draw(self, canvas: Canvas, generators: Generators) -> Floats:
        """The CMB is drawn first, so a seed gives the same one with foregrounds and without."""
        deviates = deviates_of(generators, self._cmb_draws)
        if self.draws > self._cmb_draws:
            deviates = np.hstack([deviates, deviates_of(generators, self.draws - self._cmb_draws)])
        return self.synthesise(deviates)

    def synthesise(self, deviates: Floats) -> Floats:
        modes = self._synthesis.unit_modes(deviates)
        maps = [self._synthesis.maps(self._synthesis.coloured(root, modes)) for root in self._roots]
        return np.array(maps) if len(maps) > 1 else maps[0][None]
