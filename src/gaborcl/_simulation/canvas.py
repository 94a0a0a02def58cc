"""The pixels on which skies and noise are drawn."""

from functools import cached_property

import numpy as np

from gaborcl._analysis.basis import Basis
from gaborcl._simulation.random import deviates_of, sets_last
from gaborcl._simulation.synthesis import Synthesis, make_synthesis
from gaborcl._sphere.transform import Transform
from gaborcl._survey.sources.interface import Generators
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


class SurveyCanvas:
    """The `Canvas` of a survey's sources. It has the `drawn_pixels`."""

    def __init__(self, survey: Survey, basis: Basis) -> None:
        self._survey, self._basis = survey, basis
        self.fields, self.dtype = survey.fields, basis.dtype

    @cached_property
    def transform(self) -> Transform:
        return Transform(self._survey.geometry, self._survey.drawn_pixels)

    @cached_property
    def synthesis(self) -> Synthesis:
        return make_synthesis(self._survey, self._basis)

    def white(self, generators: Generators) -> Floats:
        parameters, pixels = len(self._survey.stokes), len(self._survey.drawn_pixels)
        deviates = deviates_of(generators, parameters * pixels)
        return sets_last(deviates).astype(self.dtype, copy=False).reshape(parameters, pixels, -1)

    def isotropic(self, spectra: Floats, generators: Generators) -> Floats:
        synthesis = self.synthesis
        deviates = deviates_of(generators, synthesis.draws_per_column * len(spectra))
        modes = synthesis.unit_modes(deviates)
        modes *= np.sqrt(spectra).astype(self.dtype)[:, synthesis.ell, None]
        return synthesis.maps(modes)
