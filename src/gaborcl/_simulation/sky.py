"""The sky on a survey's pixels, as a linear function of normal deviates."""

import numpy as np

from gaborcl._simulation.basis import Basis, signal_root
from gaborcl._simulation.synthesis import OnRings, Synthesis
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


class FactoredSky:
    """One map of one disc, from the factors of its basis."""

    def __init__(self, survey: Survey, basis: Basis) -> None:
        assert basis.factors is not None
        self._fields, self._rings = survey.fields, OnRings(survey, basis)
        self._factors, self._dtype = basis.factors.each, basis.dtype
        self._ends = np.cumsum([0, *(factor.shape[1] for factor in self._factors)])
        self.draws = 2 * int(self._ends[-1])

    def synthesise(self, deviates: Floats) -> Floats:
        """Maps (1, Stokes parameters, pixels, sets) from deviates (sets, draws)."""
        sets, maps = len(deviates), []
        paired = deviates.astype(self._dtype, copy=False).view(np.result_type(self._dtype, 1j))
        z = np.ascontiguousarray(paired.T).view(self._dtype)
        for field in self._fields:
            leg = self._rings.transform.room(field.parts, sets)
            for m, (factor, span) in enumerate(zip(self._factors, self._rings.spans, strict=True)):
                rings = span.stop - span.start
                rows = factor[field.rows.start * rings : field.rows.stop * rings]
                out = leg[m, span].view(self._dtype).reshape(-1, 2 * sets)
                np.matmul(rows, z[self._ends[m] : self._ends[m + 1]], out=out)
            maps.append(self._rings.maps(leg))
        return (np.concatenate(maps) if len(maps) > 1 else maps[0])[None]


class HarmonicSky:
    """Any survey's sky, from its a_ℓm."""

    def __init__(self, survey: Survey, synthesis: Synthesis) -> None:
        self._synthesis, self.draws = synthesis, synthesis.draws
        self._roots = survey.beams[:, :, None] * signal_root(survey)

    def synthesise(self, deviates: Floats) -> Floats:
        """Maps (channels, Stokes parameters, pixels, sets) from deviates (sets, draws)."""
        modes = self._synthesis.unit_modes(deviates)
        maps = [self._synthesis.maps(self._synthesis.coloured(root, modes)) for root in self._roots]
        return np.array(maps) if len(maps) > 1 else maps[0][None]
