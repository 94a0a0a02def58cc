"""χ²: whether the filtered spectrum, in pieces finer than the bins, follows the fitted bands."""

from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.qml.moments import QuadraticMoments, band_sums
from gaborcl._moments.linalg import solve
from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import autos
from gaborcl._types import Floats, Ints

_PIECES = (2, 5)


def piece_edges(bands: Bands, width: float) -> Ints:
    """Edges that cut each reported bin into a few pieces, of about `width` if they can be."""
    edges = bands.edges[bands.first_reported :][: bands.reported_count + 1]
    counts = np.clip(np.diff(edges) // width, *_PIECES).astype(int)
    cuts = [np.linspace(a, b, n + 1) for a, b, n in zip(edges, edges[1:], counts, strict=False)]
    return np.unique(np.concatenate(cuts).astype(int))


@dataclass(frozen=True)
class Residuals:
    """`signal`, `noise` and `level` are the means of the filtered spectrum for the configured sky,
    for the noise, and for the noise that sets its scatter: (spectra, lmax + 1). `taken` is what the
    fit takes out of it for each unit of q_b: (bands, spectra, lmax + 1). `variance` is that of the
    pieces between `edges`.
    """

    bands: Bands
    edges: Ints
    signal: Floats
    noise: Floats
    level: Floats
    taken: Floats
    variance: Floats

    @classmethod
    def of(cls, bands: Bands, moments: QuadraticMoments, width: float) -> "Residuals":
        """With a variance of 1, until skies have measured it."""
        crossed = len(moments.noise) > 1
        noise = np.zeros_like(moments.signal) if crossed else moments.noise[0]
        level = np.zeros_like(noise)
        auto = autos(bands.stokes)
        level[auto] = np.sqrt(np.abs(moments.noise[0, auto] * moments.noise[-1, auto]))
        # ∂⟨q_b⟩/∂C_ℓ is also the filtered spectrum's response to band b.
        response = moments.response
        taken = solve(band_sums(bands, response), response.reshape(bands.count, -1))
        edges = piece_edges(bands, width)
        return cls(
            bands, edges, moments.signal, noise, level, taken.reshape(response.shape), np.ones(1)
        )

    @property
    def dof(self) -> int:
        return len(self.signal) * (len(self.edges) - 1 - self.bands.reported_count)

    def _pieces(self, spectra: Floats) -> Floats:
        weighted = (spectra * self.bands.shapes)[..., : self.edges[-1]]
        return np.add.reduceat(weighted, self.edges[:-1], axis=-1)

    def squares(self, spectra: Floats, factors: Floats, growth: Floats) -> Floats:
        """The terms of χ² (sets, spectra, pieces) for filtered spectra (sets, spectra, lmax + 1).

        Their skies are `factors` (sets, bands) times the configured one, and their errors `growth`
        (sets, bins) times the forecast.
        """
        bands, by_spectrum = self.bands, (*spectra.shape[:2], -1)
        widths = np.diff([0, *bands.edges[1:]])
        signal = self.signal * factors.reshape(by_spectrum).repeat(widths, axis=-1)
        departure = spectra - self.noise - signal
        departure -= np.tensordot(band_sums(bands, departure), self.taken, 1)
        bin_of_piece = bands.edges.searchsorted(self.edges[:-1], "right") - 1 - bands.first_reported
        scaled = self._pieces(departure) / growth.reshape(by_spectrum)[..., bin_of_piece]
        return scaled**2 / self.variance
