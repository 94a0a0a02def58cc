"""The sky on a survey's pixels as t = F z, where z is white, and the transpose of F."""

import numpy as np

from gaborcl._simulation.basis import Basis, signal_root
from gaborcl._sphere.disc import DiscTransform
from gaborcl._sphere.transform import Transform
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


class FactoredSky:
    """One patch's sky, from the factors of its basis."""

    def __init__(self, survey: Survey, basis: Basis, disc: DiscTransform) -> None:
        assert basis.grid is not None and basis.factors is not None
        self._survey, self._disc, self._factors = survey, disc, basis.factors.each
        self._first_ring, self._rings = basis.grid.first_ring, len(basis.grid.reach)
        self._ends = np.cumsum([0, *(factor.shape[1] for factor in self._factors)])
        self.draws, self._dtype = 2 * int(self._ends[-1]), basis.factors.values.dtype
        turn = (
            survey.view(0).phase[:, None] ** 2
            if "Q" in survey.stokes and not survey.polar
            else None
        )
        self._turn = None if turn is None else np.array([turn.real, turn.imag], self._dtype)

    def _turned(self, maps: Floats, sign: int) -> Floats:
        """Q and U from the patch's frame to the map's, or back."""
        if self._turn is None:
            return maps
        (cos, sin), (q, u) = self._turn, maps
        return np.array([cos * q - sign * sin * u, sign * sin * q + cos * u])

    def _blocks(self, rows: slice) -> list[tuple[int, Floats, slice]]:
        """For each m: its first ring, a field's rows of its factor, and its deviates."""
        blocks = []
        for m, (first, factor) in enumerate(zip(self._first_ring, self._factors, strict=True)):
            own = factor[rows.start * (self._rings - first) : rows.stop * (self._rings - first)]
            blocks.append((first, own, slice(self._ends[m], self._ends[m + 1])))
        return blocks

    def synthesise(self, deviates: Floats) -> Floats:
        """Maps (1, Stokes parameters, pixels, sets) from deviates (sets, draws)."""
        sets, maps = len(deviates), []
        paired = deviates.astype(self._dtype, copy=False).view(np.result_type(self._dtype, 1j))
        z = np.ascontiguousarray(paired.T).view(self._dtype)
        for field in self._survey.fields:
            leg = self._disc.room(field.parts, sets)
            for row, (first, factor, own) in zip(leg, self._blocks(field.rows), strict=True):
                np.matmul(factor, z[own], out=row[first:].view(z.dtype).reshape(-1, 2 * sets))
            found = self._disc.synthesise(leg)
            maps.append(self._turned(found, 1) if field.spin else found)
        return (np.concatenate(maps) if len(maps) > 1 else maps[0])[None]

    def transposed(self, maps: Floats) -> Floats:
        """Fᵀ maps: (sets, draws)."""
        sets = maps.shape[-1]
        z = np.zeros((self.draws // 2, 2 * sets), self._dtype)
        for field in self._survey.fields:
            found = maps[0, field.rows]
            leg = self._disc.analyse(self._turned(found, -1) if field.spin else found)
            for row, (first, factor, own) in zip(leg, self._blocks(field.rows), strict=True):
                z[own] += factor.T @ row[first:].view(z.dtype).reshape(-1, 2 * sets)
        z[self._ends[1] :] *= 2
        return np.ascontiguousarray(z.view(np.result_type(self._dtype, 1j)).T).view(self._dtype)


class HarmonicSky:
    """Any survey's sky, from a_ℓm on the rings that it touches."""

    def __init__(self, survey: Survey, dtype: type) -> None:
        self._survey, self._dtype = survey, dtype
        self._transform = Transform(survey.nside, survey.pixels)
        orders = np.arange(self._transform.mmax(survey.lmax) + 1)[:, None]
        self._exists = orders <= np.arange(survey.lmax + 1)
        # An order m > 0 splits its variance between its real and imaginary parts.
        self._amplitude = np.where(orders, np.sqrt(0.5), 1)
        sign = np.array([1 if component == "T" else -1 for component in survey.components])
        self._roots = (survey.beams * sign[:, None])[:, :, None] * signal_root(survey)
        self.draws = 2 * len(sign) * int(self._exists.sum())

    def synthesise(self, deviates: Floats) -> Floats:
        """Maps (channels, Stokes parameters, pixels, sets) from deviates (sets, draws)."""
        survey = self._survey
        shape = (len(survey.channels), len(survey.stokes), len(survey.pixels))
        maps: Floats = np.zeros((len(deviates), *shape), self._dtype)
        z = np.zeros((len(survey.stokes), *self._exists.shape), complex)
        for row, out in zip(deviates, maps, strict=True):
            if not row.any():
                continue
            for part, drawn in zip(
                z, row.astype(float).view(complex).reshape(len(z), -1), strict=True
            ):
                part[self._exists] = drawn
            z[:, 0] = z[:, 0].real
            z *= self._amplitude
            for root, channel in zip(self._roots, out, strict=True):
                alm = np.zeros_like(z)
                for a, b in zip(*np.nonzero(root.any(axis=2)), strict=True):
                    alm[a] += root[a, b] * z[b]
                for field in survey.fields:
                    values = self._transform.synthesise(alm[field.rows], field.spin)
                    channel[field.rows] = field.split(values)
        return np.ascontiguousarray(np.moveaxis(maps, 0, -1))

    def transposed(self, maps: Floats) -> Floats:
        """Fᵀ maps: (sets, draws)."""
        survey, transform = self._survey, self._transform
        deviates: Floats = np.empty((maps.shape[-1], self.draws), self._dtype)
        for k, out in enumerate(deviates):
            z = np.zeros((len(survey.stokes), *self._exists.shape), complex)
            for root, channel in zip(self._roots, maps[..., k].astype(float), strict=True):
                parts = [
                    transform.analyse(f.joined(channel), survey.lmax, f.spin, f.parts)
                    for f in survey.fields
                ]
                alm = np.concatenate(parts)
                for a, b in zip(*np.nonzero(root.any(axis=2)), strict=True):
                    z[b] += root[a, b] * alm[a]
            z /= self._amplitude * transform.area
            out[:] = np.concatenate([part[self._exists] for part in z]).view(float)
        return deviates
