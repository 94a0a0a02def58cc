"""A disc in its own frame, where each m is a separate problem on the rings (appendix E).

The components there are T, E and iB, and the maps I, Q and iU, so that every matrix is real.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaborcl._sphere import directions
from gaborcl._sphere.geometry import Geometry, Rings
from gaborcl._sphere.legendre import legendre_by_m
from gaborcl._survey.fields import COMPONENTS, Field, field_of, fields
from gaborcl._survey.survey import Survey
from gaborcl._survey.templates import Removal
from gaborcl._survey.weights import InputWindows, pure_terms, term_factor
from gaborcl._survey.windows import radius
from gaborcl._types import Floats, Ints

# For each spin, functions (ℓ, rings) as `legendre_by_m` gives them.
Functions = Mapping[int, Sequence[Floats]]


def term_spins(stokes: str, purify: bool) -> list[int]:
    """The spins of the transforms that an analysis takes."""
    return sorted({field.spin for field in fields(stokes)} | ({0, 1} if purify else set()))


def input_reach(ells: Ints, theta: Floats) -> Ints:
    """The largest m that each input sees on these rings."""
    return np.minimum(directions.m_cut(ells * np.sin(theta).max()), ells)


def synthesis(field: Field, functions: Functions) -> Floats:
    """From a field's components to its maps on the rings: (parts, ℓ, rings × parts)."""
    halves = functions[field.spin]
    if not field.spin:
        return halves[0][None]
    both = [np.stack(order, axis=-1) for order in (halves, halves[::-1])]
    return -np.array(both).reshape(2, len(halves[0]), -1)


@dataclass(frozen=True)
class Mode:
    """One m, on the rings that it reaches and the inputs, from `first` on, that see it.

    For each field, `synthesis` is as above for ℓ = m..lmax, and `analysis` takes the rings' Fourier
    coefficients to the pseudo-coefficients: (parts, inputs, rings × parts). `area` is each ring's.
    """

    m: int
    first: int
    rings: slice
    area: Floats
    synthesis: list[Floats]
    analysis: list[Floats]

    @property
    def multiplicity(self) -> int:
        """±m contribute alike."""
        return 2 if self.m else 1

    def h(self, field: int = 0) -> Floats:
        """h(ℓ_i, ℓ′, m) = Σ_r Δ N_r G_r λ_ℓm λ_ℓ′m: (sky's parts, parts × inputs, ℓ′ = m..lmax)."""
        analysis = self.analysis[field]
        return analysis.reshape(-1, analysis.shape[2]) @ self.synthesis[field].mT

    def noise(self, level: Floats, field: int = 0) -> Floats:
        """⟨ã ã*⟩ of white noise with σ²Δ = `level` on the patch's rings: (parts × inputs)²."""
        parts, _, size = self.analysis[field].shape
        analysis = self.analysis[field].reshape(-1, size)
        return (analysis * (level[self.rings] / self.area).repeat(parts)) @ analysis.T


@dataclass(frozen=True)
class RingPatch:
    """The unmasked disc, moved to the north pole. `windows` runs over the components."""

    geometry: Geometry
    lmax: int
    ells: Ints
    windows: tuple[InputWindows, ...]
    stokes: str = "I"
    purify: bool = False
    remove_dipole: bool = False

    @classmethod
    def of(cls, survey: Survey, patch: int) -> "RingPatch":
        options = (survey.stokes, survey.purify, survey.remove_dipole)
        return cls(survey.disc_geometry, survey.lmax, survey.ells, survey.windows[patch], *options)

    @cached_property
    def rings(self) -> Rings:
        return self.geometry.cap_rings(radius(self.windows[0].weights[0].shape))

    @property
    def reach(self) -> Ints:
        """The largest m that each input sees."""
        return input_reach(self.ells, self.rings.theta)

    @cached_property
    def _terms(self) -> dict[str, dict[int, Floats]]:
        """For each component and spin, the weight of a pixel in each input: (inputs, rings)."""
        terms: dict[str, dict[int, Floats]] = {}
        for component, windows in zip(COMPONENTS[self.stokes], self.windows, strict=True):
            field_spin = field_of(self.stokes, component).spin
            pure = component == "B" and self.purify
            jets = [weight.radial(self.geometry, self.rings.theta) for weight in windows.weights]
            each = [pure_terms(jet) if pure else {field_spin: jet.value} for jet in jets]
            terms[component] = {
                spin: np.array([x[spin] for x in each])[windows.window_of]
                * np.outer(term_factor(field_spin, spin, self.ells), self.rings.area)
                for spin in each[0]
            }
        return terms

    def analysis(self, field: Field, first: int, rings: slice, rows: Functions) -> Floats:
        """From sums over the pixels of `rings` to a field's pseudo-coefficients, given the
        functions at the inputs from `first` on: (parts, inputs, rings × parts).
        """
        matrix = np.zeros((field.parts, *rows[field.spin][0].shape, field.parts))
        for part, component in enumerate(field.components):
            for spin, weight in self._terms[component].items():
                for half, function in enumerate(rows[spin]):
                    matrix[part, :, :, (part + half) % 2] += weight[first:, rings] * function
        return (-matrix if field.spin else matrix).reshape(*matrix.shape[:2], -1)

    def _without_dipole(self, analysis: Floats, m: int) -> Floats:
        theta = self.rings.theta
        templates = np.array([np.sin(theta)] if m else [np.ones_like(theta), 1 - np.cos(theta)])
        ring_areas = self.rings.nphi * self.rings.area
        weight = self.windows[0].weights[0].radial(self.geometry, theta).value * ring_areas
        return Removal.of(templates[:, None], weight).apply(analysis.mT, transposed=True).mT

    def modes(self) -> Iterator[Mode]:
        """Each m that an input sees."""
        reach, nphi = self.reach, self.rings.nphi
        present = fields(self.stokes)
        spins = term_spins(self.stokes, self.purify)
        for m, rings, functions in legendre_by_m(self.rings.theta, self.lmax, spins):
            if (first := int(np.searchsorted(reach, m))) == len(reach):
                return
            rows = {
                s: [x[self.ells[first:] - m] for x in halves] for s, halves in functions.items()
            }
            analysis = [
                self.analysis(f, first, rings, rows) * nphi[rings].repeat(f.parts) for f in present
            ]
            if self.remove_dipole and m <= 1:
                analysis[0] = self._without_dipole(analysis[0], m)
            area = nphi[rings] * self.rings.area[rings]
            yield Mode(m, first, rings, area, [synthesis(f, functions) for f in present], analysis)

    def kernel(self) -> Floats:
        """K(ℓ_i, ℓ′) = Σ_m h²/(2ℓ_i+1) of temperature: (inputs, lmax + 1)."""
        kernel = np.zeros((len(self.ells), self.lmax + 1))
        for mode in self.modes():
            kernel[mode.first :, mode.m :] += mode.multiplicity * mode.h()[0] ** 2
        return kernel / (2 * self.ells[:, None] + 1)
