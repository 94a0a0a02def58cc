"""Skies whose power lies in one shell of multipoles, and in one of T, E and B."""

from dataclasses import dataclass, replace

import numpy as np

from gaborcl._simulation.random import deviates_of, sets_last
from gaborcl._survey.fields import autos, spin_rows
from gaborcl._survey.filters.pipeline import SHELLS, Pipeline
from gaborcl._survey.foregrounds import power_laws
from gaborcl._survey.least_variance import sharpest_beam
from gaborcl._survey.sources.interface import Generators
from gaborcl._survey.survey import Survey
from gaborcl._types import Complexes, Floats, Ints

# A shell's width over its ℓ: as far as the inputs go, and then from a little beyond them.
_NARROW, _WIDE, _BEYOND = 0.14, 0.3, 1.15
# Low shells may be wider, up to so many multipoles or this share of their ℓ.
_LOW_WIDTH, _LOW_SHARE = 4, 0.25
# Of a shell's width.
_LEAST_ROOM = 0.6
# E and B each get at least this much of the other's power, so that both can be scaled.
_LEAST_SHARE = 1e-4
# Combs pin the sum of the lowest shells, so up to this ℓ they are merged in twos.
_FEW_MODES_UP_TO = 12
# A band and its two neighbours are in different combs.
COMBS = 3


def with_power_everywhere(survey: Survey, cl: Floats) -> Floats:
    """Spectra (..., spectra, lmax + 1) in which no component of any field is absent."""
    cl, flat = cl.copy(), power_laws(np.zeros(()), survey.lmax)
    for field in survey.fields:
        rows = autos(survey.stokes)[field.rows]
        own = cl[..., rows, :]
        brightest = own.max(axis=-2, keepdims=True)
        present = brightest.any(axis=-1, keepdims=True)
        cl[..., rows, :] = np.where(present, np.maximum(own, _LEAST_SHARE * brightest), flat)
    return cl


def narrow_edges(lmax: int, last_input: int) -> Ints:
    """Those of shells that we filter ourselves."""
    edges = [2]
    while edges[-1] <= lmax:
        growth = _NARROW if edges[-1] < _BEYOND * last_input else _WIDE
        low_width = min(_LOW_WIDTH, _LOW_SHARE * edges[-1])
        edges.append(edges[-1] + max(round(growth * edges[-1]), round(low_width), 1))
    return np.minimum(edges, lmax + 1)


def _through(cuts: Ints, edges: Ints) -> Ints:
    """The `cuts`, and those of the `edges` that leave no sliver beside one."""
    room = np.abs(edges[:-1, None] - cuts).min(axis=1)
    return np.union1d(cuts, edges[:-1][room >= _LEAST_ROOM * np.diff(edges)])


def _pipeline_edges(lmax: int) -> Ints:
    """They follow from the band limit alone, so that other bins or patches need no new skies."""
    edges = np.linspace(2**0.4, (lmax + 1) ** 0.4, SHELLS + 1) ** 2.5
    return np.maximum(edges.round().astype(int), 2 + np.arange(SHELLS + 1))


@dataclass(frozen=True)
class Shells:
    """Shell k holds `edges[k]` ≤ ℓ < `edges[k + 1]`. Channel a sees its skies with the √C_ℓ
    `amplitudes[beam_of[a]]` (T E B, lmax + 1). Those follow the C_ℓ `shapes` under a beam, and give
    each sky a variance of 1 µK². The shapes are the configured CMB's, with power everywhere.

    A pipeline's shells are wide, so it has its own beam. All other channels share the sharpest.

    If the shells are cut at the bands' edges, shell k is a tooth of the comb `comb_of[k]`. A comb
    holds every third band, so one of its skies does the work of many shells'.
    """

    edges: Ints
    shapes: Floats
    amplitudes: Floats
    beam_of: Ints
    comb_of: Ints | None = None

    @classmethod
    def of(cls, survey: Survey, cuts: Ints | None = None) -> "Shells":
        """No shell of our own crosses any of the `cuts`."""
        if survey.sky_plan:
            return cls._between(survey, _pipeline_edges(survey.lmax))
        edges = narrow_edges(survey.lmax, int(survey.ells[-1]))
        if cuts is None:
            return cls._between(survey, edges)
        is_kept = (edges > _FEW_MODES_UP_TO) | (np.arange(len(edges)) % 2 == 0)
        edges = _through(cuts, edges[is_kept])
        comb_of = cuts.searchsorted(edges[:-1], "right") % COMBS
        return replace(cls._between(survey, edges), comb_of=comb_of)

    def combs(self, survey: Survey) -> list["Shells"]:
        """For each comb, one shell over all multipoles that has power in the comb's alone."""
        if self.comb_of is None:
            return []
        whole, comb_at = self._between(survey, self.edges[[0, -1]]), self.repeated(self.comb_of)
        return [replace(whole, amplitudes=whole.amplitudes * (comb_at == k)) for k in range(COMBS)]

    @classmethod
    def _between(cls, survey: Survey, edges: Ints) -> "Shells":
        beams = [
            x.beam if isinstance(survey.filter_of(x), Pipeline) else sharpest_beam(survey)
            for x in survey.channels
        ]
        distinct, beam_of = np.unique(beams, axis=0, return_inverse=True)
        cl = with_power_everywhere(survey, survey.cl)[autos(survey.stokes)]
        # A spectrum that ends early is continued, since other skies may have power there.
        last_with_power = np.maximum.accumulate((cl > 0) * np.arange(survey.lmax + 1), axis=1)
        shapes = np.take_along_axis(cl, last_with_power, 1)
        power = shapes * distinct[:, spin_rows(survey.stokes)] ** 2
        shells = cls(edges, shapes, power, beam_of.ravel())
        modes = (2 * np.arange(survey.lmax + 1) + 1) / (4 * np.pi)
        variance = shells.repeated(shells.summed(power * modes))
        return replace(shells, amplitudes=np.sqrt(power / np.where(variance > 0, variance, np.inf)))

    @property
    def count(self) -> int:
        return len(self.edges) - 1

    def ells(self, shell: int) -> slice:
        return slice(*self.edges[shell : shell + 2].tolist())

    def summed(self, values: Floats) -> Floats:
        """The sum over each shell (..., shells) of values (..., lmax + 1)."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def repeated(self, values: Floats) -> Floats:
        """Each shell's value (..., shells) at all its multipoles, and 0 below ℓ = 2."""
        padded = np.concatenate([np.zeros_like(values[..., :1]), values], axis=-1)
        return padded.repeat(np.diff(self.edges, prepend=0), axis=-1)

    def unit_modes(self, shell: int, generators: Generators) -> Complexes:
        """a_ℓm of unit power: (m, ℓ of the shell, sets)."""
        ell = np.arange(*self.edges[shell : shell + 2])
        m = np.arange(ell[-1] + 1)[:, None]
        deviates = deviates_of(generators, 2 * len(m) * len(ell))
        modes = sets_last(deviates.view(np.complex64)).reshape(len(m), len(ell), -1)
        modes.imag[0] = 0
        # An order m > 0 splits its variance between its real and imaginary parts.
        return modes * (np.where(m, 0.5**0.5, 1) * (m <= ell)).astype(np.float32)[..., None]
