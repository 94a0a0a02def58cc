"""The pairs' band powers as a function of the CMB's bands and the foreground parameters."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gaborcl._estimators.band_powers.pair_bands import PairBands
from gaborcl._survey.fields import SPECTRA, autos
from gaborcl._survey.foregrounds import PIVOT_ELL, Foregrounds, kind_of, power_laws
from gaborcl._survey.seds import Passband
from gaborcl._types import Floats, Ints

# f′(x) is Im f(x + ih)/h, with no difference to lose digits in.
_COMPLEX_STEP = 1e-30
_ROUNDING = 1e-12


@dataclass(frozen=True)
class JointModel:
    """Band powers are (..., pairs, bins) in µK². `values` are all the foreground parameters,
    fixed or not, and their `uncertainty` is as in `Foregrounds.terms`. With no foregrounds the
    channels need no `passbands`.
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
        return self.foregrounds.widths(self.stokes)[self.free]

    @cached_property
    def user_priors(self) -> Ints:
        """Which free parameters have a prior that the user gave, as a mask."""
        named = np.isin(self.names, [name for name, _ in self.foregrounds.priors])
        return np.isfinite(self.widths) & named

    @cached_property
    def weak_priors(self) -> Ints:
        """Which have a default one."""
        return np.isfinite(self.widths) & ~self.user_priors

    def of_kind(self, *kinds: str) -> Ints:
        """Which of the values are of these kinds, such as "amplitude", as a mask."""
        return np.isin([kind_of(name) for name in self.foregrounds.names(self.stokes)], kinds)

    @cached_property
    def never_negative(self) -> Ints:
        """Which of the values no sky has below zero, as a mask."""
        own_spectra = tuple(f".{SPECTRA[self.stokes][s]}" for s in autos(self.stokes))
        names = self.foregrounds.names(self.stokes)
        of_autos = np.array([name.endswith(own_spectra) for name in names], bool)
        return (self.of_kind("amplitude") & of_autos) | self.of_kind("index_variance")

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
        return self.parts(self.fiducial[None])[0].sum(axis=0)

    @property
    def expected(self) -> Floats:
        """The band powers of the configured sky."""
        return self.cmb + self.configured

    @cached_property
    def _spectra(self) -> Ints:
        """The spectra that a foreground can have."""
        ones = np.ones_like(self.fiducial)
        return np.flatnonzero(self.foregrounds.by_spectrum(self.stokes, ones, "amplitude").any(0))

    def _terms(self, values: Floats, uncertainty: Floats | None) -> tuple[Floats, Floats, Floats]:
        """Each term's mixing (..., terms, pairs), amplitudes and slopes (..., terms, spectra)."""
        terms = self.foregrounds.terms(self.stokes, self.passbands, values, uncertainty)
        first, second, _ = zip(*self.pair_bands.pairing.pairs, strict=True)
        return (
            terms.mixing[..., first, second],
            terms.amplitudes[..., self._spectra],
            terms.slopes[..., self._spectra],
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
    def lmax(self) -> int:
        return int(self.pair_bands.windows.shape[-1] - 1)

    def parts(self, values: Floats, uncertainty: Floats | None = None) -> Floats:
        """The band powers (sets, parts, pairs, bins) of the foregrounds' `part_names`, for values
        (sets, parameters).
        """
        if not self.foregrounds.components:
            return np.zeros((len(values), 0, *self.cmb.shape))
        mixing, amplitudes, slopes = self._terms(values, uncertainty)
        shapes = self._windowed(power_laws(slopes, self.lmax))
        return mixing[..., None] * np.einsum("nts,ntspb->ntpb", amplitudes, shapes)

    def _stepped(self, values: Floats) -> Floats:
        """With a complex step in each free parameter in turn: (sets, free, parameters)."""
        return values[:, None] + 1j * _COMPLEX_STEP * np.eye(values.shape[1])[self.free]

    def sed_derivatives(self, values: Floats) -> Floats:
        """∂f/∂p of each component's brightness: (sets, free, components, channels)."""
        seds, _ = self.foregrounds.seds(self.stokes, self.passbands, self._stepped(values))
        return seds.imag / _COMPLEX_STEP

    def linearised(
        self, values: Floats, uncertainty: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The foregrounds' band powers (sets, pairs, bins), and their derivatives by the free
        parameters (sets, free, pairs, bins).
        """
        if not len(self.free):
            return self.parts(values).sum(axis=1), np.zeros((len(values), 0, *self.cmb.shape))
        for_each_step = None if uncertainty is None else uncertainty[:, None]
        stepped = self._terms(self._stepped(values), for_each_step)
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

        cl = power_laws(slopes[:, 0], self.lmax)
        logs = np.log(np.maximum(np.arange(self.lmax + 1), 1) / PIVOT_ELL)
        shapes, tilted = by_pair(cl), by_pair(cl * logs)
        powers = product(amplitudes, mixing) @ shapes
        derivatives = (product(d_amplitudes, mixing) + product(amplitudes, d_mixing)) @ shapes
        derivatives += product(amplitudes * d_slopes, mixing) @ tilted
        return powers[:, :, 0], derivatives.swapaxes(1, 2)
