"""Bins of multipoles, and the bands that are fitted."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gaborcl._errors import InputError
from gaborcl._survey.fields import SPECTRA, autos
from gaborcl._types import Floats, Ints

_INPUTS_PER_EXTRA_BAND = 3


def dl_per_cl(lmax: int) -> Floats:
    """ℓ(ℓ+1)/2π: (lmax + 1,)."""
    ell = np.arange(lmax + 1)
    return ell * (ell + 1) / (2 * np.pi)


@dataclass(frozen=True, kw_only=True)
class Bins:
    """Bin b holds `edges[b]` ≤ ℓ < `edges[b+1]`.

    Within a bin D_ℓ is constant (`flat`), or follows the model's spectrum (`template`).
    """

    edges: tuple[int, ...]
    shape: Literal["flat", "template"] = "flat"

    def __post_init__(self) -> None:
        edges = np.asarray(self.edges)
        whole = edges.ndim == 1 and len(edges) > 1 and (edges == edges.round()).all()
        if not whole or edges[0] < 2 or (np.diff(edges) <= 0).any():
            raise InputError(
                "bins.edges must be two or more whole numbers that increase from ℓ ≥ 2."
            )
        if self.shape not in ("flat", "template"):
            raise InputError(f"bins.shape is {self.shape!r}. Choose flat or template.")
        object.__setattr__(self, "edges", tuple(int(edge) for edge in edges))


def even_edges(count: int, lmin: int, lmax: int) -> tuple[int, ...]:
    """Edges of `count` bins of near-equal width that cover lmin..lmax."""
    if count > lmax + 1 - lmin:
        raise InputError(f"{count} bins do not fit in ℓ = {lmin} to {lmax}. Lower bins.count.")
    return tuple(np.linspace(lmin, lmax + 1, count + 1).round().astype(int).tolist())


@dataclass(frozen=True)
class Bands:
    """The reported bins, and the extra bands that take up the power outside them.

    Every spectrum has the same `edges`, and an axis of bands runs over the spectra, then ℓ.
    `shapes` is ∂C_ℓ/∂D_b within each band and `cl` the configured spectra: (spectra, lmax + 1).
    `fiducial` is their mean D in each band, µK².
    """

    stokes: str
    edges: Ints
    shapes: Floats
    cl: Floats
    fiducial: Floats
    first_reported: int
    reported_count: int

    @property
    def count(self) -> int:
        return len(self.fiducial)

    @property
    def per_spectrum(self) -> int:
        return len(self.edges) - 1

    @property
    def reported(self) -> Ints:
        """The indices of the bands that are reported."""
        every = np.arange(self.count).reshape(-1, self.per_spectrum)
        return every[:, self.first_reported :][:, : self.reported_count].ravel()

    @property
    def lmin(self) -> Ints:
        return self.edges.take(self.reported % self.per_spectrum)

    @property
    def lmax(self) -> Ints:
        return self.edges[self.reported % self.per_spectrum + 1] - 1

    @property
    def spectrum(self) -> Ints:
        """The name of each reported band's spectrum."""
        return np.repeat(SPECTRA[self.stokes], self.reported_count)

    def summed(self, values: Floats) -> Floats:
        """The sum over each band of values (..., lmax + 1)."""
        return np.add.reduceat(values, self.edges[:-1], axis=-1)

    def means(self, cl: Floats) -> Floats:
        """The mean D_ℓ in each reported bin: (..., bins of one spectrum) of C_ℓ (..., lmax + 1)."""
        means = self.summed(cl * dl_per_cl(cl.shape[-1] - 1)) / np.diff(self.edges)
        return means[..., self.reported[: self.reported_count]]

    def derivatives(self) -> Floats:
        """∂C_ℓ/∂D_b: (bands, spectra, lmax + 1)."""
        slopes = np.zeros((self.count, *self.shapes.shape))
        for band, slope in enumerate(slopes):
            spectrum, b = divmod(band, self.per_spectrum)
            inside = slice(self.edges[b], self.edges[b + 1])
            slope[spectrum, inside] = self.shapes[spectrum, inside]
        return slopes


def _extra_edges(start: int, step: int, end: int, ells: Ints) -> list[int]:
    """Edges from `start` out to `end`, a bin's width apart for as long as inputs support them."""
    edges = [start]

    def supported(a: int, b: int) -> bool:
        return int(((ells >= min(a, b)) & (ells < max(a, b))).sum()) >= _INPUTS_PER_EXTRA_BAND

    for edge in range(start + step, end, step):
        if supported(edges[-1], edge) and supported(edge, end):
            edges.append(edge)
    return [] if start == end else [*edges[1:], end]


def check_band_count(bins: int, extra: int, inputs: int) -> None:
    if bins + extra > inputs:
        outside = f", and {extra} for the power outside them" if extra else ""
        raise InputError(
            f"There are more bins ({bins}{outside}) than inputs ({inputs}). "
            "Lower bins.count or raise inputs.count."
        )


def make_bands(bins: Bins, stokes: str, cl: Floats, ells: Ints) -> Bands:
    """The bands to fit to inputs `ells`, given the configured spectra (spectra, lmax + 1)."""
    lmax, asked = cl.shape[1] - 1, bins.edges
    if asked[-1] > lmax + 1:
        raise InputError(
            f"The bins reach ℓ = {asked[-1] - 1}, beyond lmax = {lmax}. End them sooner or raise "
            "lmax."
        )
    below = _extra_edges(asked[0], asked[0] - asked[1], 2, ells)[::-1]
    above = _extra_edges(asked[-1], asked[-1] - asked[-2], lmax + 1, ells)
    edges = np.array([*below, *asked, *above])
    reported = range(len(below), len(below) + len(asked) - 1)
    check_band_count(len(reported), len(below) + len(above), len(ells))
    factor = dl_per_cl(lmax)
    shapes, fiducial = np.zeros_like(cl), np.zeros((len(cl), len(edges) - 1))
    for s, b in np.ndindex(fiducial.shape):
        inside = slice(edges[b], edges[b + 1])
        fiducial[s, b] = mean = (cl[s] * factor)[inside].mean()
        # A spectrum that may change sign has no shape to follow.
        flat = (bins.shape == "flat" and b in reported) or mean == 0 or s not in autos(stokes)
        shapes[s, inside] = 1 / factor[inside] if flat else cl[s, inside] / mean
    return Bands(stokes, edges, shapes, cl, fiducial.ravel(), reported.start, len(reported))
