"""The pairs' band powers as a function of the CMB's bands, the foregrounds and the calibration."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gaborcl._estimators.band_powers.pair_bands import PairBands
from gaborcl._estimators.joint.instrument import COMPLEX_STEP, Instrument
from gaborcl._survey.calibration import PERFECT, Calibration
from gaborcl._survey.fields import SPECTRA, autos
from gaborcl._survey.foregrounds import PIVOT_ELL, Foregrounds, kind_of, power_laws
from gaborcl._survey.seds import Passband
from gaborcl._types import Floats, Ints

_ROUNDING = 1e-12
_STEP_GHZ = 0.01


@dataclass(frozen=True)
class JointModel:
    """Band powers are (..., pairs, bins) in µK². `values` are all the parameters, fixed or not: the
    foregrounds', and then the calibration's. Their `uncertainty` is as in `Foregrounds.terms`. With
    no foregrounds the channels need no `passbands`.

    The fit ignores the `unfitted` spectra, and takes them as configured.
    """

    pair_bands: PairBands
    foregrounds: Foregrounds = field(default_factory=Foregrounds)
    passbands: tuple[Passband, ...] = ()
    calibration: Calibration = PERFECT
    unfitted: tuple[str, ...] = ()

    @property
    def stokes(self) -> str:
        return self.pair_bands.pairing.stokes

    @property
    def is_uncertain(self) -> bool:
        """Whether any of the calibration is fitted."""
        return bool(self.calibration.parameters)

    @cached_property
    def _every_name(self) -> tuple[str, ...]:
        return (*self.foregrounds.names(self.stokes), *self.calibration.names)

    @cached_property
    def _every_width(self) -> Floats:
        widths = np.append(self.foregrounds.widths(self.stokes), self.calibration.widths)
        of_spectra = tuple(f".{name}" for name in self.unfitted)
        is_unfitted = np.array([name.endswith(of_spectra) for name in self._every_name], bool)
        return np.where(is_unfitted & self.of_kind("amplitude", "slope"), 0, widths)

    @cached_property
    def of_foregrounds(self) -> slice:
        """Their place among the values."""
        return slice(len(self.foregrounds.names(self.stokes)))

    @cached_property
    def fiducial(self) -> Floats:
        """The configured values."""
        return np.append(self.foregrounds.values(self.stokes), self.calibration.fiducial)

    @cached_property
    def free(self) -> Ints:
        """Which of the values are fitted."""
        return np.flatnonzero(self._every_width > 0)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Of the free parameters."""
        return tuple(self._every_name[p] for p in self.free)

    @cached_property
    def widths(self) -> Floats:
        """Of the free parameters' priors."""
        return self._every_width[self.free]

    @cached_property
    def is_fitted(self) -> Ints:
        """Which pairs the fit uses, as a mask."""
        names = np.take(SPECTRA[self.stokes], self.pair_bands.pairing.spectrum_of)
        return ~np.isin(names, self.unfitted)

    @cached_property
    def held(self) -> Ints:
        """Which of the CMB's bins count as known when the parameters are found, as a mask. Only
        the absence of EB and TB tells the angle that all the channels share.
        """
        is_odd = np.isin(self.pair_bands.bands.spectrum, ["TB", "EB"])
        return is_odd & self.calibration.has("angle_deg")

    @cached_property
    def user_priors(self) -> Ints:
        """Which free parameters have a prior that the user gave, as a mask."""
        named = np.isin(self.names, [*dict(self.foregrounds.priors), *self.calibration.names])
        return np.isfinite(self.widths) & named

    @cached_property
    def weak_priors(self) -> Ints:
        """Which have a default one."""
        return np.isfinite(self.widths) & ~self.user_priors

    def of_kind(self, *kinds: str) -> Ints:
        """Which of the values are of these kinds, such as "amplitude", as a mask."""
        return np.isin([kind_of(name) for name in self._every_name], kinds)

    @cached_property
    def never_negative(self) -> Ints:
        """Which of the values no sky has below zero, as a mask."""
        own_spectra = tuple(f".{SPECTRA[self.stokes][s]}" for s in autos(self.stokes))
        of_autos = np.array([name.endswith(own_spectra) for name in self._every_name], bool)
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

    @cached_property
    def instrument(self) -> Instrument:
        channels, cl = self.pair_bands.pairing.channels, self.pair_bands.bands.cl
        sky = np.broadcast_to(cl, (channels, channels, *cl.shape))
        if self.foregrounds.components:
            sky = sky + self.foregrounds.spectra(self.stokes, self.passbands, self.lmax)
        return Instrument(self.pair_bands, self.calibration, sky)

    def jones(self, values: Floats) -> Floats:
        return self.instrument.jones(values[..., self.of_foregrounds.stop :])

    def seen(self, values: Floats, powers: Floats) -> Floats:
        """Band powers (sets, rows, pairs, bins) through the calibration of each set's values."""
        if not self.is_uncertain:
            return powers
        return self.instrument.seen(self.jones(values)[:, None], powers)

    def before_calibration(self, values: Floats, matrix: Floats) -> Floats:
        """A `matrix` (rows, pairs, bins) on band powers that are `seen`, as one on the sky's."""
        if not self.is_uncertain:
            return matrix
        pairs, bins = self.cmb.shape
        each_pair = np.eye(pairs)[..., None].repeat(bins, axis=2)
        return np.einsum("rpb,qpb->rqb", matrix, self.seen(values[None], each_pair[None])[0])

    @cached_property
    def _per_ghz(self) -> tuple[Floats, Floats]:
        """∂ln f/∂ν and ∂²ln f/∂ν² (components, channels) of the configured laws."""
        values, logs = self.fiducial[self.of_foregrounds], []
        for ghz in (-_STEP_GHZ, 0, _STEP_GHZ):
            passbands = [passband.shifted(ghz) for passband in self.passbands]
            logs.append(np.log(self.foregrounds.seds(self.stokes, passbands, values)[0]))
        below, at, above = logs
        return (above - below) / (2 * _STEP_GHZ), (above - 2 * at + below) / _STEP_GHZ**2

    def _shifted(self, values: Floats) -> Floats | float:
        """What shifts of the band-passes multiply f by: (..., components, channels)."""
        if not self.calibration.has("bandpass_shift_ghz"):
            return 1.0
        own = values[..., self.of_foregrounds.stop :]
        shifts = self.calibration.offsets("bandpass_shift_ghz", own, len(self.passbands))
        (slope, curvature), ghz = self._per_ghz, shifts[..., None, :]
        return np.exp(slope * ghz + curvature * ghz**2 / 2)

    def seds(self, values: Floats) -> tuple[Floats, Floats]:
        """`Foregrounds.seds`, through the shifted band-passes."""
        own = values[..., self.of_foregrounds]
        seds, levers = self.foregrounds.seds(self.stokes, self.passbands, own)
        return seds * self._shifted(values), levers

    def _terms(self, values: Floats, uncertainty: Floats | None) -> tuple[Floats, Floats, Floats]:
        """Each term's mixing (..., terms, pairs), amplitudes and slopes (..., terms, spectra)."""
        own, scaling = values[..., self.of_foregrounds], self._shifted(values)
        terms = self.foregrounds.terms(self.stokes, self.passbands, own, uncertainty, scaling)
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
        return values[:, None] + 1j * COMPLEX_STEP * np.eye(values.shape[1])[self.free]

    def sed_derivatives(self, values: Floats) -> Floats:
        """∂f/∂p of each component's brightness: (sets, free, components, channels)."""
        seds, _ = self.seds(self._stepped(values))
        return seds.imag / COMPLEX_STEP

    def linearised(
        self, values: Floats, uncertainty: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The foregrounds' band powers (sets, pairs, bins), and their derivatives by the free
        parameters (sets, free, pairs, bins), before they are `seen`.
        """
        if not (len(self.free) and self.foregrounds.components):
            unmoved = np.zeros((len(values), len(self.free), *self.cmb.shape))
            return self.parts(values).sum(axis=1), unmoved
        for_each_step = None if uncertainty is None else uncertainty[:, None]
        stepped = self._terms(self._stepped(values), for_each_step)
        mixing, amplitudes, slopes = (x.real[:, :1] for x in stepped)
        d_mixing, d_amplitudes, d_slopes = (x.imag / COMPLEX_STEP for x in stepped)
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

    def residuals(self, data: Floats, values: Floats, sky: Floats) -> Floats:
        """What each set's `sky` (sets, pairs, bins) leaves of its data, in the fitted pairs."""
        return (data - self.seen(values, sky[:, None])[:, 0]) * self.is_fitted[:, None]

    def slopes(self, values: Floats, sky: Floats, derivatives: Floats) -> Floats:
        """The derivatives of the fitted pairs by the free parameters, as the channels see them.
        They follow from the whole `sky` (sets, pairs, bins) and the foregrounds' `derivatives`.
        """
        slopes = self.seen(values, derivatives)
        if count := len(self.calibration.parameters):
            stepped = self.jones(self._stepped(values)[:, -count:])
            slopes[:, -count:] += self.instrument.seen(stepped, sky[:, None]).imag / COMPLEX_STEP
        return slopes * self.is_fitted[:, None] if self.unfitted else slopes

    def with_cmb(self, foregrounds: Floats, shifts: Floats) -> Floats:
        """The whole sky, if the CMB's bands are off the configured ones by the `shifts`."""
        return self.cmb + np.tensordot(shifts, self.cmb_response, 1) + foregrounds

    def slopes_at(self, values: Floats, cmb: Floats) -> Floats:
        """The `slopes` for a sky with the CMB's bands `cmb` (sets, CMB bins)."""
        bands, (powers, derivatives) = self.pair_bands.bands, self.linearised(values)
        sky = self.with_cmb(powers, cmb - bands.fiducial[bands.reported])
        return self.slopes(values, sky, derivatives)
