"""The windows that the product chooses: G = taper / (C_p B_p² + σ²Δ), and the taper of pure B.

Each input takes the candidate with the least Knox-type error. All of it follows from the config.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gaborcl._sphere import pixels as sphere
from gaborcl._survey.fields import Field, field_of
from gaborcl._survey.sheets import Sheets
from gaborcl._survey.stand_ins import coarsened, on_pole
from gaborcl._survey.survey import PatchView, Survey
from gaborcl._survey.weights import InputWindows, Weight
from gaborcl._survey.window_errors import WindowErrors, noise_shape, signal_power
from gaborcl._survey.windows import (
    Adaptive,
    FixedWindow,
    Tabulated,
    TopHat,
    Window,
    outline,
    profile,
    radius,
)
from gaborcl._types import Floats, Ints

# Neighbouring pivots differ by this factor in power; the errors barely feel a mismatch of half
# that.
_PIVOT_RATIO = 4.0
# Tapers on offer, as fractions of the radius.
_TAPERS = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
# Pixel sums keep a B mode pure only if its taper spans this many pixels. Where holes make area
# dear, narrower tapers are on offer too, and their leak is counted.
_PURE_PIXELS, _LEAKY_PIXELS = 8, (3.3, 5)
# A footprint's tapers go down to this many radians over its last ℓ.
_NARROWEST_ELL_THETA = 6
# A wider taper, or for B a narrower one, must gain this much: each window costs a transform.
_HANDICAP = 1.015
# Around holes, a taper is kept only if the others would do this much worse at some input.
_WORTH_A_WINDOW = 1.02
# A footprint's size counts as at most this, in degrees, where it sets the tapers.
_MAX_FOOTPRINT_DEG = 30.0


class _Choice(NamedTuple):
    """A window's pivot, the width of its taper and, for pure B on a disc, of that around holes."""

    pivot: float
    taper: float
    holes: float = 0.0


def _signal_at_inputs(survey: Survey, component: str) -> Floats:
    """The signal's power, to be set beside the noise's white level."""
    return np.asarray(
        (signal_power(survey, component) / noise_shape(survey, component))[survey.ells]
    )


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


def _pure_tapers(nside: int, size_deg: float, *, leaky: bool) -> list[float]:
    """The widths on offer for pure B, in degrees, from the narrowest."""
    pixel = float(np.degrees(sphere.pixel_size(nside)))
    fractions = _TAPERS[1:] * size_deg
    wide = fractions[fractions > 1.2 * _PURE_PIXELS * pixel].tolist()
    narrow: list[float] = [_PURE_PIXELS] if leaky or len(wide) < len(fractions) else []
    if leaky:
        narrow = [*_LEAKY_PIXELS, *narrow]
    return sorted({min(count * pixel, size_deg) for count in narrow} | set(wide))


def _footprint_tapers(size_deg: float, last_ell: int) -> list[float]:
    """Those for T and E: none, and the footprint's size halved again and again."""
    narrowest = min(np.degrees(_NARROWEST_ELL_THETA / last_ell), _TAPERS[1] * size_deg)
    halvings = np.arange(int(np.log2(size_deg / narrowest)) + 1)
    return [0.0, *(size_deg / 2.0 ** halvings[::-1]).tolist()]


def _handicapped(errors: Floats, *, pure: bool) -> Ints:
    """Each input's taper, given errors (tapers, inputs)."""
    steps = np.arange(len(errors))[:, None]
    return np.asarray((errors * _HANDICAP ** (-steps if pure else steps)).argmin(axis=0))


def _fewest(errors: Floats) -> Ints:
    """Each input's taper, from as few tapers as leave every input's error near its least."""
    excess, kept = errors / errors.min(axis=0), list(range(len(errors)))
    while len(kept) > 1:
        losses = [excess[[k for k in kept if k != gone]].min(axis=0).max() for gone in kept]
        if not min(losses) < _WORTH_A_WINDOW:
            break
        # Of tapers that are equally dispensable, the one that is worst on average goes.
        ranks = [(loss, -excess[k].mean()) for loss, k in zip(losses, kept, strict=True)]
        kept.pop(ranks.index(min(ranks)))
    return np.asarray(np.array(kept)[errors[kept].argmin(axis=0)])


def _widening(tapers: Sequence[float], errors_of: Callable[[float], Floats]) -> Floats:
    """The errors (tapers, inputs) of wider and wider tapers, until two in turn help no input."""
    errors, idle = [errors_of(tapers[0])], 0
    for taper in tapers[1:]:
        errors.append(errors_of(taper))
        idle = 0 if (errors[-1] < np.min(errors[:-1], axis=0)).any() else idle + 1
        if idle == 2:
            break
    return np.array(errors)


def _input_windows(
    choices: Sequence[_Choice], weight_of: Callable[[_Choice], Weight]
) -> InputWindows:
    """The first input's weight comes first: templates are fitted under it."""
    distinct = list(dict.fromkeys(choices))
    window_of = np.array([distinct.index(choice) for choice in choices])
    return InputWindows(tuple(map(weight_of, distinct)), window_of)


def _choose(pivots: Floats, choices_for: Callable[[float, Ints], list[_Choice]]) -> list[_Choice]:
    """Each input's choice, from those of the inputs that share each pivot."""
    chosen: dict[int, _Choice] = {}
    for pivot in np.unique(pivots).tolist():
        rows = np.flatnonzero(pivots == pivot)
        chosen.update(zip(rows.tolist(), choices_for(pivot, rows), strict=True))
    return [chosen[row] for row in range(len(pivots))]


def _noise_level(view: PatchView, field: Field) -> Floats:
    """σ²Δ on the pixels, averaged over the channels."""
    channels = view.survey.channels
    return np.asarray(sum(view.noise_level(channel, field) for channel in channels) / len(channels))


class _Footprint:
    """The weights of one component of a footprint, on the pixels of `sheets`."""

    def __init__(self, sheets: Sheets, component: str) -> None:
        survey = sheets.survey
        self._sheets, self._component = sheets, component
        self._field, self._pure = field_of(survey.stokes, component), component == "B"
        level, seen = _noise_level(survey.view(0), self._field), survey.mask[self._field.index] > 0
        self.level = np.where(seen, level, level[seen].max())

    def weight(self, choice: _Choice) -> Weight:
        sheets, field = self._sheets, self._field
        everywhere = outline(sheets.survey.patches[0].window)
        if self._pure:
            noise = sheets.smooth_noise(field, self.level, choice.pivot)
            return Weight(everywhere, 0.0, sheets.smooth_edge(field, choice.taper) + noise)
        noise = sheets.noise(field, self.level, choice.pivot)
        return Weight(everywhere, None, sheets.edge(field, choice.taper) + noise)

    def choices(self, size_deg: float) -> list[_Choice]:
        sheets, survey = self._sheets, self._sheets.survey
        view = survey.view(0)
        errors = WindowErrors(survey, self._component, self.level, size_deg, edges=True)
        if self._pure:
            tapers = _pure_tapers(survey.nside, size_deg, leaky=True)
        else:
            tapers = _footprint_tapers(size_deg, int(survey.ells[-1]))

        def choices_for(pivot: float, rows: Ints) -> list[_Choice]:
            def errors_of(taper: float) -> Floats:
                weight = self.weight(_Choice(pivot, taper))
                view.survey = sheets.survey
                return errors(view, weight, rows)

            return [_Choice(pivot, tapers[k]) for k in _fewest(_widening(tapers, errors_of))]

        signal = _signal_at_inputs(survey, self._component)
        return _choose(_pivots(signal, self.level.min(), self.level.max()), choices_for)


class _Disc:
    """The weights of one component of a disc."""

    def __init__(self, sheets: Sheets, component: str, number: int) -> None:
        survey = sheets.survey
        self._sheets, self._component, self._view = sheets, component, survey.view(number)
        self._field, self._pure = field_of(survey.stokes, component), component == "B"
        self._window = survey.patches[number].window
        self._size_deg = float(np.degrees(self._view.radius))
        self._rings = sphere.cap_rings(survey.nside, self._view.radius)
        each = [self._view.ring_noise(channel, self._field) for channel in survey.channels]
        self._noise = np.mean(each, axis=0)
        highest = self._noise.max() if isinstance(self._window, Adaptive) else self._noise.min()
        signal = _signal_at_inputs(survey, component)
        self._pivots = _pivots(signal, self._noise.min(), highest)
        self.holed = self._pure and bool((self._view.mask[self._field.index] < 1).any())
        # Unless they are holed, discs with one key have the same windows.
        self.key = (component, self._window, self._noise.astype(np.float32).tobytes())

    def weight(self, choice: _Choice) -> Weight:
        taper = 0 if self._pure else choice.taper
        shape = _shape(self._window, taper, choice.pivot, self._rings.theta, self._noise)
        if not self._pure:
            return Weight(shape)
        around = self._sheets.smooth_edge(self._field, choice.holes) if choice.holes else ()
        return Weight(shape, choice.taper if self._size_deg < 180 else 0.0, around)

    def choices_on_pole(self) -> list[_Choice]:
        """Those of the same disc on the pole, with no mask and the noise of its rings."""
        survey = on_pole(self._view.survey, self._window)
        view, level = survey.view(0), np.repeat(self._noise, self._rings.nphi)
        errors = WindowErrors(survey, self._component, level, self._size_deg, edges=False)
        if self._pure:
            tapers = _pure_tapers(survey.nside, self._size_deg, leaky=False)
        else:
            tapers = (_TAPERS * self._size_deg).tolist()

        def choices_for(pivot: float, rows: Ints) -> list[_Choice]:
            offered = [_Choice(pivot, taper) for taper in tapers]
            found = np.array([errors(view, self.weight(choice), rows) for choice in offered])
            return [offered[k] for k in _handicapped(found, pure=self._pure)]

        return _choose(self._pivots, choices_for)

    def choices_with_holes(self) -> list[_Choice]:
        """The holes' taper is chosen first, with a rim as wide, and then the rim's."""
        view = self._view
        level = _noise_level(view, self._field)
        errors = WindowErrors(view.survey, self._component, level, self._size_deg, edges=True)
        tapers = _pure_tapers(view.nside, self._size_deg, leaky=True)

        def best(rows: Ints, choice_of: Callable[[float], _Choice]) -> list[_Choice]:
            def errors_of(taper: float) -> Floats:
                weight = self.weight(choice_of(taper))
                view.survey = self._sheets.survey
                return errors(view, weight, rows)

            return [choice_of(tapers[k]) for k in _fewest(_widening(tapers, errors_of))]

        def choices_for(pivot: float, rows: Ints) -> list[_Choice]:
            first = best(rows, lambda taper: _Choice(pivot, taper, taper))
            widths = np.array([choice.holes for choice in first])
            return _choose(
                widths, lambda holes, some: best(rows[some], lambda rim: _Choice(pivot, rim, holes))
            )

        return _choose(self._pivots, choices_for)


def footprint_size(survey: Survey) -> float:
    """The radius, in degrees, that sets a footprint's tapers: that of a disc of its area."""
    height = len(survey.pixels) * sphere.pixel_area(survey.nside) / (2 * np.pi)
    return min(float(np.degrees(np.arccos(max(1 - height, -1)))), _MAX_FOOTPRINT_DEG)


def _footprint_windows(sheets: Sheets, size_deg: float) -> tuple[InputWindows, ...]:
    """They are chosen on coarse pixels, and only the chosen ones are made on the real pixels."""
    survey = sheets.survey
    coarse = coarsened(survey)
    trial = sheets if coarse is survey else Sheets(coarse, size_deg)
    chosen = [_Footprint(trial, component).choices(size_deg) for component in survey.components]
    return tuple(
        _input_windows(choices, _Footprint(sheets, component).weight)
        for component, choices in zip(survey.components, chosen, strict=True)
    )


def _disc_windows(sheets: Sheets, component: str) -> list[InputWindows]:
    """A component's windows in each patch."""
    survey, found = sheets.survey, []
    alike: dict[Hashable, InputWindows] = {}
    purified = component == "B" and survey.purify
    for number, patch in enumerate(survey.patches):
        if not purified and not isinstance(patch.window, Adaptive):
            found.append(InputWindows.single(patch.window, len(survey.ells)))
        elif (disc := _Disc(sheets, component, number)).holed:
            found.append(_input_windows(disc.choices_with_holes(), disc.weight))
        else:
            if disc.key not in alike:
                alike[disc.key] = _input_windows(disc.choices_on_pole(), disc.weight)
            found.append(alike[disc.key])
    return found


def with_windows(survey: Survey) -> Survey:
    """The survey with a window for each patch, component and input."""
    windows: tuple[tuple[InputWindows, ...], ...]
    if survey.footprint:
        size_deg = footprint_size(survey)
        sheets = Sheets(survey, size_deg)
        windows = (_footprint_windows(sheets, size_deg),)
    else:
        sheets = Sheets(survey, max(np.degrees(radius(patch.window)) for patch in survey.patches))
        by_component = [_disc_windows(sheets, component) for component in survey.components]
        windows = tuple(zip(*by_component, strict=True))
    used = {n for patch in windows for each in patch for w in each.weights for n in w.sheets}
    kept = tuple(x if n in used else np.zeros(0) for n, x in enumerate(sheets.survey.sheets))
    return replace(survey, windows=windows, sheets=kept)
