"""The windows that the product chooses: G = taper / (C_p B_p² + σ²Δ), and the taper of pure B.

Each input takes the candidate with the least Knox-type error. All of it follows from the config.
"""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gaborcl._survey.fields import Field, field_of
from gaborcl._survey.stand_ins import coarsened, on_pole
from gaborcl._survey.survey import PatchView, Survey
from gaborcl._survey.tapers import (
    best_with_handicap,
    disc_tapers,
    fewest_tapers,
    footprint_tapers,
    pure_tapers,
    widening_errors,
)
from gaborcl._survey.weight_maps import WeightMaps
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
# A footprint's size counts as at most this, in degrees, where it sets the tapers.
_MAX_FOOTPRINT_DEG = 30.0


class _Choice(NamedTuple):
    """A window's pivot, the width of its taper and, for pure B on a disc, of that around holes."""

    pivot: float
    taper: float
    holes: float = 0.0


def _signal_at_inputs(survey: Survey, component: str) -> Floats:
    """The signal's power, to be set beside the noise's white level."""
    return (signal_power(survey, component) / noise_shape(survey, component))[survey.ells]


def _pivots(signal: Floats, low: float, high: float) -> Floats:
    """For each input's signal power, the pivot C_p B_p²; infinite where the noise is even."""
    if high - low <= 1e-3 * low or low == 0:
        return np.full(len(signal), np.inf)
    power = np.clip(signal, low / _PIVOT_RATIO, high * _PIVOT_RATIO)
    return low * _PIVOT_RATIO ** np.round(np.log(power / low) / np.log(_PIVOT_RATIO))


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
    """The weights of one component of a footprint, on the pixels of `weight_maps`."""

    def __init__(self, weight_maps: WeightMaps, component: str) -> None:
        survey = weight_maps.survey
        self._weight_maps, self._component = weight_maps, component
        self._field, self._pure = field_of(survey.stokes, component), component == "B"
        level, seen = _noise_level(survey.view(0), self._field), survey.mask[self._field.index] > 0
        self.level = np.where(seen, level, level[seen].max())

    def weight(self, choice: _Choice) -> Weight:
        weight_maps, field = self._weight_maps, self._field
        everywhere = outline(weight_maps.survey.patches[0].window)
        if self._pure:
            noise = weight_maps.smooth_noise(field, self.level, choice.pivot)
            return Weight(everywhere, 0.0, weight_maps.smooth_edge(field, choice.taper) + noise)
        noise = weight_maps.noise(field, self.level, choice.pivot)
        return Weight(everywhere, None, weight_maps.edge(field, choice.taper) + noise)

    def choices(self, size_deg: float) -> list[_Choice]:
        weight_maps, survey = self._weight_maps, self._weight_maps.survey
        view = survey.view(0)
        errors = WindowErrors(survey, self._component, self.level, size_deg, edges=True)
        if self._pure:
            tapers = pure_tapers(survey.geometry, size_deg, leaky=True)
        else:
            tapers = footprint_tapers(size_deg, int(survey.ells[-1]))

        def choices_for(pivot: float, rows: Ints) -> list[_Choice]:
            def errors_of(taper: float) -> Floats:
                weight = self.weight(_Choice(pivot, taper))
                view.survey = weight_maps.survey
                return errors(view, weight, rows)

            return [
                _Choice(pivot, tapers[k]) for k in fewest_tapers(widening_errors(tapers, errors_of))
            ]

        signal = _signal_at_inputs(survey, self._component)
        return _choose(_pivots(signal, self.level.min(), self.level.max()), choices_for)


class _Disc:
    """The weights of one component of a disc."""

    def __init__(self, weight_maps: WeightMaps, component: str, number: int) -> None:
        survey = weight_maps.survey
        self._weight_maps = weight_maps
        self._component = component
        self._view = survey.view(number)
        self._field, self._pure = field_of(survey.stokes, component), component == "B"
        self._window = survey.patches[number].window
        self._size_deg = float(np.degrees(self._view.radius))
        self._rings = survey.disc_geometry.cap_rings(self._view.radius)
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
        around = self._weight_maps.smooth_edge(self._field, choice.holes) if choice.holes else ()
        return Weight(shape, choice.taper if self._size_deg < 180 else 0.0, around)

    def choices_on_pole(self) -> list[_Choice]:
        """Those of the same disc on the pole, with no mask and the noise of its rings."""
        survey = on_pole(self._view.survey, self._window)
        view, level = survey.view(0), np.repeat(self._noise, self._rings.nphi)
        errors = WindowErrors(survey, self._component, level, self._size_deg, edges=False)
        if self._pure:
            tapers = pure_tapers(survey.geometry, self._size_deg, leaky=False)
        else:
            tapers = disc_tapers(self._size_deg)

        def choices_for(pivot: float, rows: Ints) -> list[_Choice]:
            offered = [_Choice(pivot, taper) for taper in tapers]
            found = np.array([errors(view, self.weight(choice), rows) for choice in offered])
            return [offered[k] for k in best_with_handicap(found, pure=self._pure)]

        return _choose(self._pivots, choices_for)

    def choices_with_holes(self) -> list[_Choice]:
        """The holes' taper is chosen first, with a rim as wide, and then the rim's."""
        view = self._view
        level = _noise_level(view, self._field)
        errors = WindowErrors(view.survey, self._component, level, self._size_deg, edges=True)
        tapers = pure_tapers(view.geometry, self._size_deg, leaky=True)

        def best(rows: Ints, choice_of: Callable[[float], _Choice]) -> list[_Choice]:
            def errors_of(taper: float) -> Floats:
                weight = self.weight(choice_of(taper))
                view.survey = self._weight_maps.survey
                return errors(view, weight, rows)

            return [choice_of(tapers[k]) for k in fewest_tapers(widening_errors(tapers, errors_of))]

        def choices_for(pivot: float, rows: Ints) -> list[_Choice]:
            first = best(rows, lambda taper: _Choice(pivot, taper, taper))
            widths = np.array([choice.holes for choice in first])
            return _choose(
                widths, lambda holes, some: best(rows[some], lambda rim: _Choice(pivot, rim, holes))
            )

        return _choose(self._pivots, choices_for)


def footprint_size(survey: Survey) -> float:
    """The radius, in degrees, that sets a footprint's tapers: that of a disc of its area."""
    height = survey.areas.sum() / (2 * np.pi)
    return min(float(np.degrees(np.arccos(max(1 - height, -1)))), _MAX_FOOTPRINT_DEG)


def _footprint_windows(weight_maps: WeightMaps, size_deg: float) -> tuple[InputWindows, ...]:
    """They are chosen on coarse pixels, and only the chosen ones are made on the real pixels."""
    survey = weight_maps.survey
    coarse = coarsened(survey)
    trial = weight_maps if coarse is survey else WeightMaps(coarse, size_deg)
    chosen = [_Footprint(trial, component).choices(size_deg) for component in survey.components]
    return tuple(
        _input_windows(choices, _Footprint(weight_maps, component).weight)
        for component, choices in zip(survey.components, chosen, strict=True)
    )


def _disc_windows(weight_maps: WeightMaps, component: str) -> list[InputWindows]:
    """A component's windows in each patch."""
    survey, found = weight_maps.survey, []
    alike: dict[Hashable, InputWindows] = {}
    purified = component == "B" and survey.purify
    for number, patch in enumerate(survey.patches):
        if not purified and not isinstance(patch.window, Adaptive):
            found.append(InputWindows.single(patch.window, len(survey.ells)))
        elif (disc := _Disc(weight_maps, component, number)).holed:
            found.append(_input_windows(disc.choices_with_holes(), disc.weight))
        else:
            if disc.key not in alike:
                alike[disc.key] = _input_windows(disc.choices_on_pole(), disc.weight)
            found.append(alike[disc.key])
    return found


def with_weights_of_b(
    windows: tuple[tuple[InputWindows, ...], ...],
) -> tuple[tuple[InputWindows, ...], ...]:
    return tuple((*patch[:-2], patch[-1], patch[-1]) for patch in windows)


def with_windows(survey: Survey, *, same_weights: bool = False) -> Survey:
    """The survey with a window for each patch, component and input. With `same_weights`, E has
    those of B.
    """
    windows: tuple[tuple[InputWindows, ...], ...]
    if survey.footprint:
        size_deg = footprint_size(survey)
        weight_maps = WeightMaps(survey, size_deg)
        windows = (_footprint_windows(weight_maps, size_deg),)
    else:
        weight_maps = WeightMaps(
            survey, max(np.degrees(radius(patch.window)) for patch in survey.patches)
        )
        by_component = [_disc_windows(weight_maps, component) for component in survey.components]
        windows = tuple(zip(*by_component, strict=True))
    if same_weights:
        windows = with_weights_of_b(windows)
    weights = [weight for patch in windows for each in patch for weight in each.weights]
    used = {number for weight in weights for number in weight.weight_maps}
    kept = tuple(
        x if n in used else np.zeros(0) for n, x in enumerate(weight_maps.survey.weight_maps)
    )
    return replace(survey, windows=windows, weight_maps=kept)
