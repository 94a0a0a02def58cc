"""The windows that the product chooses: G = taper / (C_p B_p² + σ²Δ), and the taper of pure B.

Each input takes the candidate with the least Knox-type error. All of it follows from the config.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace

import numpy as np

from gaborcl._sphere import pixels as sphere
from gaborcl._sphere.coupling import Coupling
from gaborcl._survey.fields import Field, field_of
from gaborcl._survey.sheets import Sheets
from gaborcl._survey.survey import PatchView, Survey
from gaborcl._survey.weights import InputWindows, Weight, pure_terms, term_factor
from gaborcl._survey.windows import (
    Adaptive,
    FixedWindow,
    Patch,
    Tabulated,
    TopHat,
    Window,
    outline,
    patch_pixels,
    profile,
    radius,
)
from gaborcl._types import Floats, Ints

# Neighbouring pivots differ by this factor in power; the errors barely feel a mismatch of half
# that.
_PIVOT_RATIO = 4.0
# Tapers on offer, as fractions of the radius.
_TAPERS = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
_PURE_TAPERS = _TAPERS[1:]
# Pixel sums keep a B mode pure only if its taper spans this many pixels.
_MIN_PURE_PIXELS = 8
# A wider taper, or for B a narrower one, must gain this much: each window costs a transform.
_HANDICAP = 1.015
# A footprint's size counts as at most this, in degrees, where it sets the tapers.
_MAX_FOOTPRINT_DEG = 30.0


def _pivots(signal: Floats, low: float, high: float) -> Floats:
    """For each input's signal power, the pivot C_p B_p²; infinite where the noise is even."""
    if high - low <= 1e-3 * low or low == 0:
        return np.full(len(signal), np.inf)
    power = np.clip(signal, low / _PIVOT_RATIO, high * _PIVOT_RATIO)
    return np.asarray(low * _PIVOT_RATIO ** np.round(np.log(power / low) / np.log(_PIVOT_RATIO)))


def _shape(window: Window, taper: float, pivot: float, theta: Floats, noise: Floats) -> FixedWindow:
    if not isinstance(window, Adaptive):
        return window
    tapered = TopHat(radius_deg=window.radius_deg, taper_deg=min(taper, window.radius_deg))
    if np.isinf(pivot):
        return tapered
    degrees = np.degrees(theta)
    knots = np.concatenate([[0], degrees[degrees < window.radius_deg], [window.radius_deg]])
    weight = profile(tapered, np.radians(knots)) / (pivot + np.interp(knots, degrees, noise))
    return Tabulated(theta_deg=tuple(knots), weight=tuple(weight / weight.max()))


def _knox(squares: Floats, factors: Floats, signal: Floats, level: Floats) -> tuple[Floats, Floats]:
    """Σ p and √Σ p² over pixels of the local power p = (signal + level) Σ_t factors_t squares_t."""
    maps = np.concatenate([squares, squares * level])
    amounts = np.concatenate([factors * signal, factors])
    return maps.sum(axis=1) @ amounts, np.sqrt((amounts * (maps @ maps.T @ amounts)).sum(axis=0))


class _Chooser:
    """Chooses the windows of one component, patch by patch."""

    def __init__(self, survey: Survey, sheets: Sheets, component: str) -> None:
        self._survey, self._sheets, self._smooth = survey, sheets, component == "B"
        self._field: Field = field_of(survey.stokes, component)
        index = survey.spectra.index(2 * component)
        power = survey.cl[index] * survey.transfer[index]
        self._signal = np.maximum(power, 1e-30 * survey.cl.max())
        self._coupling = Coupling(survey.ells, survey.lmax)
        self._chosen: dict[Hashable, InputWindows] = {}

    def _tapers(self, size_deg: float) -> list[float]:
        if not self._smooth:
            return [float(x) for x in _TAPERS * size_deg]
        narrowest = _MIN_PURE_PIXELS * np.degrees(sphere.pixel_size(self._survey.nside))
        wide = (_PURE_TAPERS * size_deg)[_PURE_TAPERS * size_deg > 1.2 * narrowest]
        least = [min(narrowest, size_deg)] if len(wide) < len(_PURE_TAPERS) else []
        return [float(x) for x in (*least, *wide)]

    def _errors(
        self, view: PatchView, level: Floats, weights: Sequence[Weight], pivot_of: Ints, size: float
    ) -> Floats:
        """Each input's Knox-type error under its pivot's weight.

        For B it counts the noise of the terms that purify. Otherwise it counts, as extra variance,
        the power that leaks in from brighter multipoles beyond the kernel's core.
        """
        ells, signal = self._survey.ells, self._signal
        errors, power, values = np.empty(len(ells)), np.empty(len(ells)), []
        for pivot, weight in enumerate(weights):
            rows = pivot_of == pivot
            terms = (
                pure_terms(view.jet(weight))
                if self._smooth
                else {2: view.weight_map(weight, self._field)}
            )
            squares = np.abs(np.array(list(terms.values()))) ** 2
            factors = np.array([term_factor(2, spin, ells[rows]) ** 2 for spin in terms])
            power[rows], spread = _knox(squares, factors, signal[ells[rows]], level)
            errors[rows] = spread / squares[0].sum() if squares[0].any() else np.inf
            values.append(terms[2])
        if self._smooth or not power.all():
            return errors
        far = np.abs(np.arange(len(signal)) - ells[:, None]) > 6 / np.radians(size)
        brighter = far * np.maximum(signal - signal[ells, None], 0)
        kernel = self._coupling.kernel(view.transform, np.array(values), pivot_of)
        leak = 4 * np.pi * (kernel * brighter).sum(axis=1) / (power * view.transform.area)
        return np.asarray(errors * (1 + leak))

    def _best(
        self,
        survey: Callable[[], PatchView],
        level: Floats,
        candidate: Callable[[float, float], Weight],
        pivots: Floats,
        size: float,
    ) -> InputWindows:
        pivots, pivot_of = np.unique(pivots, return_inverse=True)
        weights = [[candidate(t, float(p)) for p in pivots] for t in self._tapers(size)]
        view = survey()
        errors = np.array([self._errors(view, level, row, pivot_of, size) for row in weights])
        handicap = _HANDICAP ** (np.arange(len(weights))[:, None] * (-1 if self._smooth else 1))
        taper_of = (errors * handicap).argmin(axis=0)
        used, window_of = np.unique(np.stack([taper_of, pivot_of], 1), axis=0, return_inverse=True)
        # The first input's weight comes first: templates are fitted under it.
        order = np.argsort(np.unique(window_of, return_index=True)[1])
        return InputWindows(
            tuple(weights[t][p] for t, p in used[order]), order.argsort()[window_of]
        )

    def _level(self, view: PatchView) -> Floats:
        levels = [view.noise_level(channel, self._field) for channel in self._survey.channels]
        return np.asarray(np.mean(levels, axis=0))

    def for_footprint(self) -> InputWindows:
        survey, sheets, field = self._survey, self._sheets, self._field
        level, everywhere = self._level(survey.view(0)), outline(survey.patches[0].window)
        seen = survey.mask[field.index] > 0
        level = np.where(seen, level, level[seen].max())
        pivots = _pivots(self._signal[survey.ells], level.min(), level.max())

        def candidate(taper: float, pivot: float) -> Weight:
            edge = sheets.edge(field, taper, smooth=self._smooth)
            if self._smooth:
                return Weight(everywhere, 0.0, edge + sheets.smooth_mask(field, 0, level, pivot))
            return Weight(everywhere, None, edge + sheets.noise(field, level, pivot))

        size = footprint_size(survey)
        return self._best(lambda: sheets.survey.view(0), level, candidate, pivots, size)

    def for_disc(self, number: int) -> InputWindows:
        survey, sheets, field = self._survey, self._sheets, self._field
        window, view = survey.patches[number].window, survey.view(number)
        size, rings = float(np.degrees(view.radius)), sphere.cap_rings(survey.nside, view.radius)
        noise = np.mean([view.ring_noise(channel, field) for channel in survey.channels], axis=0)
        uneven = noise.max() if isinstance(window, Adaptive) else noise.min()
        pivots = _pivots(self._signal[survey.ells], noise.min(), uneven)
        holed = self._smooth and (view.mask[field.index] < 1).any()

        def candidate(taper: float, pivot: float) -> Weight:
            if not self._smooth:
                return Weight(_shape(window, taper, pivot, rings.theta, noise))
            around: tuple[int, ...] = ()
            if holed:
                mask = sheets.smooth_mask(field, 0, 0 * survey.mask[0], np.inf)
                around = sheets.edge(field, taper, smooth=True) + mask
            shape = _shape(window, 0, pivot, rings.theta, noise)
            return Weight(shape, taper if size < 180 else 0.0, around)

        if holed:
            level = self._level(view)
            return self._best(lambda: sheets.survey.view(number), level, candidate, pivots, size)
        # On the pole, with the noise of its rings, the choice serves every patch that is alike.
        if (key := (window, noise.astype(np.float32).tobytes())) not in self._chosen:
            level = np.repeat(noise, rings.nphi)
            self._chosen[key] = self._best(
                lambda: on_pole(survey, window).view(0), level, candidate, pivots, size
            )
        return self._chosen[key]


def on_pole(survey: Survey, window: Window) -> Survey:
    """A survey's sky through one unmasked window on the north pole, with no noise."""
    patch = Patch(lon=0, lat=90, window=window)
    pixels = patch_pixels(survey.nside, patch)
    quiet = [replace(c, variance=np.zeros((len(c.variance), len(pixels)))) for c in survey.channels]
    plain = InputWindows.single(outline(window), len(survey.ells))
    return replace(
        survey,
        channels=tuple(quiet),
        pixels=pixels,
        mask=np.ones((len(survey.mask), len(pixels))),
        patches=(patch,),
        footprint=False,
        templates=np.zeros((0, len(survey.stokes), len(pixels))),
        purify=False,
        windows=((plain,) * len(survey.components),),
    )


def footprint_size(survey: Survey) -> float:
    """The radius, in degrees, that sets a footprint's tapers: that of a disc of its area."""
    height = len(survey.pixels) * sphere.pixel_area(survey.nside) / (2 * np.pi)
    return min(float(np.degrees(np.arccos(max(1 - height, -1)))), _MAX_FOOTPRINT_DEG)


def with_windows(survey: Survey) -> Survey:
    """The survey with a window for each patch, component and input."""
    widest = max(np.degrees(radius(patch.window)) for patch in survey.patches)
    sheets = Sheets(survey, footprint_size(survey) if survey.footprint else widest)
    by_component = []
    for component in survey.components:
        chooser, purified = _Chooser(survey, sheets, component), component == "B" and survey.purify
        by_component.append(
            [
                chooser.for_footprint()
                if survey.footprint
                else chooser.for_disc(number)
                if purified or isinstance(patch.window, Adaptive)
                else InputWindows.single(patch.window, len(survey.ells))
                for number, patch in enumerate(survey.patches)
            ]
        )
    windows = tuple(zip(*by_component, strict=True))
    used = {n for patch in windows for each in patch for w in each.weights for n in w.sheets}
    kept = tuple(x if n in used else np.zeros(0) for n, x in enumerate(sheets.survey.sheets))
    return replace(survey, windows=windows, sheets=kept)
