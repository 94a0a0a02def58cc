"""The mean pseudo-spectra that one patch measures of white and of isotropic maps."""

from functools import cached_property

import numpy as np

from gaborcl._moments.kernel import patch_kernel
from gaborcl._moments.removal import TemplateRemoval, template_removal
from gaborcl._sphere.coupling import Coupling
from gaborcl._survey.fields import autos, field_of, links
from gaborcl._survey.survey import PatchView
from gaborcl._survey.weights import term_factor
from gaborcl._types import Floats


class PatchResponse:
    """The `Response` of a patch, with its templates removed. Means are (spectra, inputs)."""

    def __init__(self, view: PatchView, coupling: Coupling) -> None:
        self._view, self._survey, self._coupling = view, view.survey, coupling
        self.fields, self.areas = view.survey.fields, view.survey.areas
        self._last: tuple[Floats, Floats] | None = None

    @cached_property
    def _removal(self) -> TemplateRemoval | None:
        return template_removal(self._view)

    def before_removal(self, variance: Floats) -> Floats:
        """The mean of white noise, if no template were removed.

        Terms of unlike spin are uncorrelated. Only a term of spin 0 feels that QQ and UU differ.
        """
        view, survey = self._view, self._survey
        rows_of_variance = variance[:, view.index]
        mean = np.zeros((len(survey.cl), len(survey.ells)))
        for component, spectrum in zip(survey.components, autos(survey.stokes), strict=True):
            field, window_of = field_of(survey.stokes, component), view.windows(component).window_of
            isotropic = field.variance(rows_of_variance)
            for window in range(window_of.max() + 1):
                rows = window_of == window
                for spin, weight in view.terms(component, window).items():
                    felt = isotropic
                    if field.spin and not spin:
                        qq, qu, uu = rows_of_variance[field.noise_rows]
                        turn = np.exp(2j * np.angle(weight))
                        felt = isotropic + (turn * ((qq - uu) / 2 + 1j * qu)).real
                    factor = term_factor(field.spin, spin, survey.ells[rows])
                    mean[spectrum, rows] += view.coverage(weight, felt * view.areas) * factor**2
        return mean

    def to_white(self, variance: Floats) -> Floats:
        mean = self.before_removal(variance)
        if mean.any() and self._removal is not None:
            mean += self._removal.white_change(variance[:, self._view.index])
        return mean

    def _kernel(self, shape: Floats) -> Floats:
        """That of the windows times `shape` (fields, pixels). Channels often share one shape."""
        if self._last is None or not np.allclose(shape, self._last[0], 1e-12, 0):
            self._last = shape, patch_kernel(self._view.times(shape), self._coupling)[0]
        return self._last[1]

    def to_isotropic(self, cl: Floats, envelope: Floats | None = None) -> Floats:
        survey, view = self._survey, self._view
        envelope = np.ones_like(view.mask) if envelope is None else envelope[:, view.index]
        peak = np.maximum(envelope.max(axis=1), 1e-150)
        shape = envelope / peak[:, None]
        peaks = [[peak[field_of(survey.stokes, x).index] for x in name] for name in survey.spectra]
        cl = cl * np.prod(peaks, axis=1)[:, None]
        mean = np.zeros((len(cl), len(survey.ells)))
        kernels = self._kernel(shape)
        for (observed, source), kernel in zip(links(survey.stokes), kernels, strict=True):
            mean[observed] += kernel @ cl[source]
        if (removal := self._removal) is not None:
            by_parameter = shape.repeat([field.parts for field in self.fields], axis=0)

            def covariance_with(k: int) -> Floats:
                harmonics = removal.harmonics(by_parameter * removal.duals[k])
                return by_parameter * removal.smoothed(harmonics, cl)

            mean += removal.change(covariance_with)
        return mean
