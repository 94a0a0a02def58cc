"""The pairs' band powers as a function of the CMB's bands and the foreground parameters."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gaborcl._estimators.pair_bands import PairBands, PairCovariance
from gaborcl._moments.linalg import map_eigenvalues, outer
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.foregrounds import PIVOT_ELL, Foregrounds, Passband, as_components, power_laws
from gaborcl._types import Floats, Ints

# f′(x) is Im f(x + ih)/h, with no difference to lose digits in.
_COMPLEX_STEP = 1e-30
_ROUNDING = 1e-12
# The CMB's mismatch counts this many times over. Its bands are free, so the fit would otherwise
# read them off the channels' differences, which depend on the sky's shape within each bin.
_CMB_MISMATCH = 10.0


@dataclass(frozen=True)
class PairModel:
    """Band powers are (..., pairs, bins) in µK². `values` are all the foreground parameters,
    fixed or not. With no foregrounds the channels need no `passbands`.
    """

    pair_bands: PairBands
    foregrounds: Foregrounds = field(default_factory=Foregrounds)
    passbands: tuple[Passband, ...] = ()

    @property
    def stokes(self) -> str:
        return self.pair_bands.pairing.stokes

    @cached_property
    def fiducial(self) -> Floats:
        """The configured values."""
        return self.foregrounds.values(self.stokes)

    @cached_property
    def free(self) -> Ints:
        """Which of the values are fitted."""
        return np.flatnonzero(self.foregrounds.widths(self.stokes) > 0)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the free parameters."""
        return tuple(self.foregrounds.names(self.stokes)[p] for p in self.free)

    @cached_property
    def widths(self) -> Floats:
        """Of the free parameters' priors."""
        return np.asarray(self.foregrounds.widths(self.stokes)[self.free])

    @cached_property
    def cmb(self) -> Floats:
        """The band powers of the configured CMB."""
        return self.pair_bands.expected(self.pair_bands.bands.cl)

    @cached_property
    def cmb_response(self) -> Floats:
        """Their derivatives by the CMB's reported bands: (CMB bins, pairs, bins)."""
        bands = self.pair_bands.bands
        slopes = bands.derivatives()[bands.reported]
        return np.tensordot(slopes, self.pair_bands.windows, ((1, 2), (2, 3)))

    @cached_property
    def configured(self) -> Floats:
        """The band powers of the configured foregrounds."""
        return np.asarray(self.parts(self.fiducial[None])[0].sum(axis=0))

    @property
    def expected(self) -> Floats:
        """The band powers of the configured sky."""
        return np.asarray(self.cmb + self.configured)

    @cached_property
    def _spectra(self) -> Ints:
        """The spectra that a foreground can have."""
        terms = self.foregrounds.terms(self.stokes, self.passbands, np.ones_like(self.fiducial))
        return np.flatnonzero(terms.amplitudes.any(axis=0))

    def _terms(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        """Each term's mixing (..., terms, pairs), amplitudes and slopes (..., terms, spectra)."""
        mixing, amplitudes, slopes = self.foregrounds.terms(self.stokes, self.passbands, values)
        first, second, _ = zip(*self.pair_bands.pairing.pairs, strict=True)
        return (
            mixing[..., first, second],
            amplitudes[..., self._spectra],
            slopes[..., self._spectra],
        )

    def _windowed(self, cl: Floats) -> Floats:
        """Each spectrum of cl (..., spectra, lmax + 1) on its own: (..., spectra, pairs, bins)."""
        windows = self.pair_bands.windows
        flat = windows.reshape(-1, *windows.shape[2:])
        powers = np.empty((*cl.shape[:-1], *windows.shape[:2]))
        for row, spectrum in enumerate(self._spectra):
            seen = cl[..., row, :].reshape(-1, cl.shape[-1]) @ flat[:, spectrum].T
            powers[..., row, :, :] = seen.reshape(*cl.shape[:-2], *windows.shape[:2])
        return powers

    @property
    def _lmax(self) -> int:
        return int(self.pair_bands.windows.shape[-1] - 1)

    def parts(self, values: Floats) -> Floats:
        """The band powers (sets, parts, pairs, bins) of the foregrounds' `part_names`, for values
        (sets, parameters).
        """
        if not self.foregrounds.components:
            return np.zeros((len(values), 0, *self.cmb.shape))
        mixing, amplitudes, slopes = self._terms(values)
        shapes = self._windowed(power_laws(slopes, self._lmax))
        return np.asarray(mixing[..., None] * np.einsum("nts,ntspb->ntpb", amplitudes, shapes))

    def linearised(self, values: Floats) -> tuple[Floats, Floats]:
        """The foregrounds' band powers (sets, pairs, bins), and their derivatives by the free
        parameters (sets, free, pairs, bins).
        """
        if not len(self.free):
            return self.parts(values).sum(axis=1), np.zeros((len(values), 0, *self.cmb.shape))
        steps = 1j * _COMPLEX_STEP * np.eye(values.shape[1])[self.free]
        stepped = self._terms(values[:, None] + steps)
        mixing, amplitudes, slopes = (x.real[:, :1] for x in stepped)
        d_mixing, d_amplitudes, d_slopes = (x.imag / _COMPLEX_STEP for x in stepped)
        # At its pivot an index changes nothing, and rounding must not say otherwise.
        d_mixing[np.abs(d_mixing) < _ROUNDING * np.abs(mixing)] = 0

        def product(by_spectrum: Floats, by_pair: Floats) -> Floats:
            """(sets, pairs, rows, terms × spectra)."""
            both = np.moveaxis(by_spectrum[..., None] * by_pair[..., None, :], -1, 1)
            return both.reshape(*both.shape[:3], -1)

        def by_pair(cl: Floats) -> Floats:
            """(sets, pairs, terms × spectra, bins)."""
            return self._windowed(cl).reshape(len(values), -1, *self.cmb.shape).swapaxes(1, 2)

        cl = power_laws(slopes[:, 0], self._lmax)
        logs = np.log(np.maximum(np.arange(self._lmax + 1), 1) / PIVOT_ELL)
        shapes, tilted = by_pair(cl), by_pair(cl * logs)
        powers = product(amplitudes, mixing) @ shapes
        derivatives = (product(d_amplitudes, mixing) + product(amplitudes, d_mixing)) @ shapes
        derivatives += product(amplitudes * d_slopes, mixing) @ tilted
        return powers[:, :, 0], derivatives.swapaxes(1, 2)

    def cmb_matrix(self, cmb: Floats) -> Floats:
        """The CMB's reported bands (CMB bins,) as (components, components, bins)."""
        channels = self.pair_bands.pairing.channels
        by_spectrum = cmb.reshape(-1, self.pair_bands.bands.reported_count)
        return as_components(
            self.stokes, np.broadcast_to(by_spectrum, (channels, channels, *by_spectrum.shape))
        )

    def total(self, values: Floats, cmb: Floats) -> Floats:
        """`cmb_matrix` with the noise and the foregrounds, in flat bins. Fitted foregrounds can
        have negative power in some combination of the channels, which is taken as none.
        """
        bands, pairing = self.pair_bands.bands, self.pair_bands.pairing
        total = pairing.as_matrix(self.cmb_matrix(cmb), self.pair_bands.noise)
        if not self.foregrounds.components:
            return total
        mixing, amplitudes, slopes = self.foregrounds.terms(self.stokes, self.passbands, values)
        dl = amplitudes[..., None] * power_laws(slopes, self._lmax) * dl_per_cl(self._lmax)
        means = bands.summed(dl) / np.diff(bands.edges)
        binned = means[..., bands.reported[: bands.reported_count]]
        matrix = as_components(self.stokes, np.einsum("tij,tsb->ijsb", mixing, binned))
        unit = outer(np.sqrt(np.einsum("iib->bi", total)))
        positive = map_eigenvalues(matrix.T / unit, lambda powers: np.maximum(powers, 0))
        return np.asarray(total + (positive * unit).T)

    def weighting(self, total: Floats, cmb: Floats) -> PairCovariance:
        """The covariance whose inverse weights a fit, for the `total` of a sky with these bands.

        Through unlike beams the channels do not see quite the same modes, so their skies do not
        cancel to the noise. What is left counts as noise.
        """
        pair_bands = self.pair_bands
        cmb_power = np.einsum("iib->ib", self.cmb_matrix(cmb))
        foreground_power = np.maximum(np.einsum("iib->ib", total) - pair_bands.noise - cmb_power, 0)
        unshared = pair_bands.mismatch * (_CMB_MISMATCH * cmb_power + foreground_power)
        return pair_bands.wick(pair_bands.pairing.as_matrix(total, unshared))
