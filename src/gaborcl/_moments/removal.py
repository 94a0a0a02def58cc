"""What removing templates, such as the monopole and dipole, does to a patch's mean pseudo-spectra.

The map t becomes t − Σ_k T_k c_k, with c_k = D_k·t. So ã loses Σ_k c_k u_k, where u_k are the
pseudo-coefficients of T_k, and ⟨C̃⟩ changes by −2 Σ_k u_k·⟨c_k ã⟩ + Σ_kk′ ⟨c_k c_k′⟩ u_k·u_k′.
"""

from itertools import pairwise

import numpy as np

from gaborcl._simulation.analysis import PatchAnalyser, pair_power
from gaborcl._simulation.basis import Basis
from gaborcl._survey.fields import links, pairs
from gaborcl._survey.survey import Channel, PatchView
from gaborcl._types import Floats


class TemplateRemoval:
    """Corrections to the means of one patch, mask included."""

    def __init__(self, view: PatchView) -> None:
        self._view, self._survey = view, view.survey
        self._analyser = PatchAnalyser(view, Basis(), {})
        shape = (len(view.survey.stokes), len(view.pixels))
        basis: list[Floats] = []
        duals: list[Floats] = []
        for field in view.survey.fields:
            removal = view.removal(field)
            for maps, own in ((basis, removal.basis), (duals, removal.duals)):
                maps.append(np.zeros((*shape, len(own))))
                maps[-1][field.rows] = np.moveaxis(own, 0, -1)
        self._duals = np.concatenate(duals, axis=-1)
        self._templates = self._analyser.of_patch(np.concatenate(basis, axis=-1))

    def _change(self, smoothed: Floats) -> Floats:
        """The change (spectra, inputs) for maps of covariance C, from C·D (Stokes, pixels, k)."""
        amplitudes = np.tensordot(self._duals, smoothed, ((0, 1), (0, 1)))
        rest = self._templates @ amplitudes - 2 * self._analyser.of_patch(smoothed)
        return np.asarray(pair_power(self._survey, self._templates, rest).sum(axis=-1))

    def noise_change(self, channel: Channel) -> Floats:
        """The change in the mean of a channel's white noise."""
        smoothed = np.empty_like(self._duals)
        for field in self._survey.fields:
            noise, duals = (
                channel.variance[field.noise_rows, self._view.index],
                self._duals[field.rows],
            )
            for part, out in enumerate(smoothed[field.rows]):
                out[:] = (noise[part : part + field.parts, :, None] * duals).sum(axis=0)
        return self._change(smoothed)

    def _edges(self) -> list[int]:
        """Ranges of ℓ′: single multipoles at first, and then wider."""
        # Beyond this a dipole's fit barely responds to the sky, and wide ranges do.
        smooth_above = np.inf if len(self._survey.templates) else 20 / self._view.radius
        edges, lmax = [2], self._survey.lmax
        while edges[-1] <= lmax:
            growth = 1.3 if edges[-1] < smooth_above else 3.0
            edges.append(min(lmax + 1, max(edges[-1] + 1, int(edges[-1] * growth))))
        return edges

    def _harmonics(self) -> Floats:
        """The coefficients R and I of each dual, as plain sums: (k, components, m, ℓ)."""
        transform, survey = self._view.transform, self._survey
        return np.array(
            [
                np.concatenate(
                    [
                        transform.analyse(
                            f.joined(dual) / transform.area, survey.lmax, f.spin, f.parts
                        )
                        for f in survey.fields
                    ]
                )
                for dual in np.moveaxis(self._duals, -1, 0)
            ]
        )

    def _smoothed(self, harmonics: Floats, pair: tuple[int, int], spectrum: Floats) -> Floats:
        """C·D_k for a sky in which one pair of components alone has a `spectrum`."""
        (a, b), stop, components = pair, len(spectrum), self._survey.components
        # R and I are −E and −B.
        signed = spectrum * (-1 if (components[a] == "T") != (components[b] == "T") else 1)
        smoothed = np.zeros_like(self._duals)
        for k, dual in enumerate(harmonics[:, :, :stop, :stop]):
            alm = np.zeros_like(dual)
            alm[a], alm[b] = dual[b] * signed, dual[a] * signed
            for field in self._survey.fields:
                if alm[field.rows].any():
                    values = self._view.transform.synthesise(alm[field.rows], field.spin)
                    smoothed[field.rows, :, k] = field.split(values)
        return smoothed

    def correct(self, kernel: Floats) -> None:
        """Turn K (links, inputs, lmax + 1), without the beam, into that after the removal.

        The change is found for ranges of ℓ′, and shared out in proportion to K. So it is exact for
        any spectrum that is proportional to the configured one within each range.
        """
        survey, harmonics = self._survey, self._harmonics()
        kernel[..., :2] = 0
        for source, pair in enumerate(pairs(survey.stokes)):
            if not harmonics[:, pair].any():
                continue
            for first, stop in pairwise(self._edges()):
                shape = (survey.cl * survey.transfer)[source, first:stop]
                shape = shape if shape.any() else np.arange(first, stop) ** -2.0
                change = self._change(self._smoothed(harmonics, pair, np.pad(shape, (first, 0))))
                for (observed, linked), rows in zip(links(survey.stokes), kernel, strict=True):
                    if linked == source:
                        share = (np.abs(rows[:, first:stop]) + 1e-100) * np.sign(shape)
                        rows[:, first:stop] += share * (change[observed] / (share @ shape))[:, None]


def template_removal(view: PatchView) -> TemplateRemoval | None:
    """The corrections, if the patch has anything to remove."""
    removes = any(view.templates(field).any() for field in view.survey.fields)
    return TemplateRemoval(view) if removes else None
