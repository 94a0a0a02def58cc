"""What removing templates, such as the monopole and dipole, does to a patch's mean pseudo-spectra.

The map t becomes t − Σ_k T_k c_k, with c_k = D_k·t. So ã loses Σ_k c_k u_k, where u_k are the
pseudo-coefficients of T_k, and ⟨C̃⟩ changes by −2 Σ_k u_k·⟨c_k ã⟩ + Σ_kk′ ⟨c_k c_k′⟩ u_k·u_k′.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np

from gaborcl._analysis.analyser import PatchAnalyser
from gaborcl._analysis.basis import Basis
from gaborcl._parallel import in_parallel
from gaborcl._sphere.transform import cross_power
from gaborcl._survey.fields import links, pairs
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.survey import PatchView
from gaborcl._types import Complexes, Floats

# On more pixels than this, the change is tiny and its cost is not. It is then found in single
# precision, and a dipole's for wide ranges of ℓ′ only.
_MANY_PIXELS = 4e6
# From this band limit on, each range costs too much to have one that the bins do not need.
_HIGH_BAND_LIMIT = 2000
# In the widest patch, a dipole's fit responds to the sky up to about this ℓ′.
_LAST_FELT = 50


class TemplateRemoval:
    """Corrections to the means of one patch, mask included. `duals` is (k, Stokes, pixels)."""

    def __init__(self, view: PatchView) -> None:
        self._view, self._survey = view, view.survey
        self._large = len(view.pixels) > _MANY_PIXELS
        self._costly = self._large or view.survey.lmax >= _HIGH_BAND_LIMIT
        dtype = np.float32 if self._large else np.float64
        self._analyser = PatchAnalyser(view, Basis(), dtype)
        fields = view.survey.fields
        removals = [view.removal(field, dtype) for field in fields]
        self.duals = np.zeros(
            (sum(len(x.basis) for x in removals), len(view.survey.stokes), len(view.pixels)), dtype
        )
        ends = np.cumsum([len(removal.basis) for removal in removals])
        by_field = np.split(self.duals, ends[:-1])
        # They are the templates until those have been analysed.
        for own, field, removal in zip(by_field, fields, removals, strict=True):
            own[:, field.rows] = removal.basis
        weights = [removal.weight for removal in removals]
        del removals, removal
        self._templates = list(in_parallel(self._coefficients, self.duals))
        for own, weight in zip(by_field, weights, strict=True):
            own *= weight

    def _coefficients(self, maps: Floats) -> Complexes:
        return self._analyser.of_patch(maps[..., None])[..., 0]

    def change(self, covariance_with: Callable[[int], Floats]) -> Floats:
        """The change (spectra, inputs) for maps of covariance C, given C·D_k (Stokes, pixels)."""
        ells, spectra = self._survey.ells, pairs(self._survey.stokes)

        def of_template(k: int) -> Floats:
            template = self._templates[k]
            response = covariance_with(k).astype(self.duals.dtype, copy=False)
            amplitudes = np.tensordot(self.duals, response)
            rest = -2 * self._coefficients(response)
            for amplitude, other in zip(amplitudes, self._templates, strict=True):
                rest += amplitude * other
            both_orders = [
                cross_power(template[a], rest[b], ells) + cross_power(template[b], rest[a], ells)
                for a, b in spectra
            ]
            return np.array(both_orders) / 2

        each = in_parallel(of_template, range(len(self.duals)))
        return sum(each, np.zeros((len(spectra), len(ells))))

    def white_change(self, variance: Floats) -> Floats:
        """The change for white noise, given the rows of `Channel.variance` on the patch."""

        def covariance_with(k: int) -> Floats:
            response: Floats = np.empty_like(self.duals[k])
            for field in self._survey.fields:
                rows, dual = variance[field.noise_rows], self.duals[k, field.rows]
                for part, out in enumerate(response[field.rows]):
                    out[:] = (rows[part : part + field.parts] * dual).sum(axis=0)
            return response

        return self.change(covariance_with)

    def harmonics(self, maps: Floats) -> Complexes:
        """The coefficients R and I of maps (Stokes, pixels), as plain sums: (components, m, ℓ)."""
        analyse, lmax = self._view.transform.analyse, self._survey.lmax
        per_area = np.divide(maps, self._view.areas, dtype=maps.dtype)
        each = [analyse(f.joined(per_area), lmax, f.spin, f.parts) for f in self._survey.fields]
        return np.concatenate(each)

    def smoothed(self, harmonics: Complexes, spectra: Floats) -> Floats:
        """C·D for an isotropic field of `spectra` (spectra, ℓ), given the `harmonics` of D."""
        stop, components = spectra.shape[1], self._survey.components
        harmonics = harmonics[:, :stop, :stop]
        alm = np.zeros_like(harmonics)
        for (a, b), spectrum in zip(pairs(self._survey.stokes), spectra, strict=True):
            if spectrum.any():
                # R and I are −E and −B.
                sign = -1 if (components[a] == "T") != (components[b] == "T") else 1
                for row, column in {(a, b), (b, a)}:
                    alm[row] += harmonics[column] * (sign * spectrum).astype(alm.real.dtype)
        maps: Floats = np.zeros_like(self.duals[0])
        for field in self._survey.fields:
            if alm[field.rows].any():
                values = self._view.transform.synthesise(alm[field.rows], field.spin)
                maps[field.rows] = field.split(values)
        return maps

    def _edges(self) -> list[int]:
        """Ranges of ℓ′: single multipoles at first, and then wider."""
        # Beyond this a dipole's fit barely responds to the sky, and wide ranges do.
        smooth_above = 0 if self._large else 20 / self._view.radius
        widest = 5.0 if self._large else 3.0
        edges, lmax = [2], self._survey.lmax
        while edges[-1] <= lmax:
            narrow = len(self._survey.templates) or edges[-1] < smooth_above
            following = int(edges[-1] * (1.3 if narrow else widest))
            edges.append(min(lmax + 1, max(edges[-1] + 1, following)))
        if not self._costly or len(self._survey.templates):
            return edges
        # The sky below the inputs is fitted as one band.
        first, last = int(self._survey.ells[0]), max(smooth_above, _LAST_FELT)
        needed = [edge for edge in edges if 2 * first < edge <= last]
        return sorted({2, first, *needed, lmax + 1})

    def correct(self, kernel: Floats) -> None:
        """Turn K (links, inputs, lmax + 1), without the beam, into that after the removal.

        The change is found for ranges of ℓ′, and shared out in proportion to K. So it is exact for
        any spectrum that is proportional to the configured one within each range.
        """
        survey, harmonics = self._survey, list(in_parallel(self.harmonics, self.duals))

        def covariance_with(spectra: Floats, k: int) -> Floats:
            return self.smoothed(harmonics[k], spectra)

        kernel[..., :2] = 0
        for source, pair in enumerate(pairs(survey.stokes)):
            if not any(template_alm[list(pair)].any() for template_alm in harmonics):
                continue
            for first, stop in pairwise(self._edges()):
                shape = (survey.cl * survey.mean_beam_product)[source, first:stop]
                shape = shape if shape.any() else np.arange(first, stop) ** -2.0
                spectra = np.zeros((len(survey.cl), stop))
                spectra[source, first:] = shape
                change = self.change(partial(covariance_with, spectra))
                for (observed, linked), rows in zip(links(survey.stokes), kernel, strict=True):
                    if linked == source:
                        share = (np.abs(rows[:, first:stop]) + 1e-100) * np.sign(shape)
                        rows[:, first:stop] += share * (change[observed] / (share @ shape))[:, None]


def template_removal(view: PatchView) -> TemplateRemoval | None:
    """The corrections, if the patch has anything to remove."""
    survey = view.survey
    removes = survey.remove_dipole or survey.templates[..., view.index].any()
    return TemplateRemoval(view) if removes else None


def removal_bytes(sizes: Sizes) -> float:
    """The templates' harmonic coefficients."""
    return 24 * sizes.templates * sizes.parameters * sizes.orders * sizes.lmax
