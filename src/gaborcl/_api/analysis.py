"""From maps to pseudo-C_ℓ and band powers."""

from collections.abc import Mapping
from itertools import chain, combinations
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gaborcl._api.arrays import check_choice, numbers, stated_scale
from gaborcl._api.joint import joint_band_powers, of_every_pair, pseudo_axes
from gaborcl._api.model import PatchModel
from gaborcl._errors import InputError, log
from gaborcl._estimators.gls import Gls
from gaborcl._estimators.registry import METHODS, check_suits
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.checks import resolution_warnings
from gaborcl._estimators.results.fit import GlsFit, foreground_warnings
from gaborcl._io.units import microkelvin
from gaborcl._resolution.instrument import masked_zeros, on_survey
from gaborcl._resolution.missing_power import all_aliasing_warnings, cut_off_warnings
from gaborcl._survey.plausibility import check_rms
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

_Maps = ArrayLike | Mapping[str, ArrayLike]


def _factor(sky: ArrayLike, name: str, unit: str | None) -> float:
    """From a map's unit to µK."""
    stated, named = stated_scale(sky, name), None if unit is None else microkelvin(str(unit))
    if not named and not (stated and unit is None):
        raise InputError(f"unit is {unit!r}. Use K, mK or uK.")
    if stated and named and stated != named:
        raise InputError(f"{name} has a unit of its own, which is not {unit}. Leave unit out.")
    return stated or named or 1.0


def _labelled(survey: Survey, given: tuple[_Maps, ...]) -> dict[str, ArrayLike]:
    """Each channel's map in turn, under what messages call it."""
    names = [channel.name for channel in survey.channels]
    maps = [sky for sky in given if not isinstance(sky, Mapping)]
    if len(given) == 1 and isinstance(given[0], Mapping):
        by_name = {str(name): sky for name, sky in given[0].items()}
        if sorted(by_name) != sorted(names):
            raise InputError(
                f"The maps are named {', '.join(by_name)}, but the model's channels are "
                f"{', '.join(names)}. Give one map for each."
            )
        maps = [by_name[name] for name in names]
    elif len(maps) < len(given):
        raise InputError("There are both a dict of maps and more. Give them all in one dict.")
    if len(maps) != len(names):
        raise InputError(
            f"This model takes {len(names)} map(s), not {len(maps)}. Give the Stokes "
            "parameters of one map as one array."
        )
    labels = [f"The map of {name}" for name in names]
    return dict(zip(labels if survey.joint else ["The map", "The second map"], maps, strict=False))


def _observed(model: PatchModel, given: tuple[_Maps, ...], unit: str | None) -> Floats:
    """The maps on the survey's pixels, in µK, checked as the workflow checks them."""
    specification, survey, found = model._specification, model._survey, []
    names, maps = [channel.name for channel in survey.channels], _labelled(survey, given).items()
    layouts = specification.layouts
    for (name, sky), layout, channel in zip(maps, layouts, survey.channels, strict=True):
        values = layout.stokes_maps(sky, name, survey.stokes, survey.pixels)
        cure = "Set the instrument's mask to 0 there."
        values = on_survey(_factor(sky, name, unit) * values, survey, name, cure)
        if specification.check:
            cure = "Correct unit, or the model's cl or noise_rms; or build it with check=False."
            check_rms(survey, channel, values, name, cure)
        for field, mask in zip(survey.fields, survey.mask, strict=True):
            if count := masked_zeros(values[field.rows], mask).sum():
                log.warning(
                    "%s is exactly 0 in %d pixels that are not masked, which biases its power low. "
                    "Set the instrument's mask to 0 there.",
                    *(name, count),
                )
        found.append(survey.as_analysed(channel, values))
    for (first, a), (second, b) in combinations(zip(names, found, strict=True), 2):
        if np.array_equal(a, b):
            log.warning(
                "The channels %s and %s have the same map, so their noise is not independent. "
                "Give each its own.",
                *(first, second),
            )
    if not model._has_seen_a_map:
        model._has_seen_a_map = True
        weights = model._model.weights
        for text in [
            *cut_off_warnings(specification.survey, weights, specification.beyond),
            *all_aliasing_warnings(survey, specification.bins, specification.beyond),
            *resolution_warnings(weights.bands, survey.geometry),
        ]:
            log.warning("%s", text)
    return np.array(found)


def pseudo_cl(model: PatchModel, *maps: _Maps, unit: str | None = None) -> Floats:
    """The pseudo-C_ℓ of a map for each instrument, in µK², shaped like `model.mean`.

    The maps come in the instruments' order, or as one dict by their names. A polarised map has a
    row for each Stokes parameter. `unit` is that of the maps: K, mK or uK. Astropy quantities need
    none.
    """
    values = _observed(model, maps, unit)
    spectra = model._analyser.pair_spectra(values[..., None])
    return pseudo_axes(model._survey, spectra)[0]


def estimate(
    model: PatchModel, pseudo: ArrayLike, *, estimator: Literal["gls", "likelihood"] = "gls"
) -> BandPowers:
    """Band powers from one map's pseudo-C_ℓ. The first call also computes the errors."""
    on_pixels = [name for name, method in METHODS.items() if method.reads_pixels]
    if str(estimator) in on_pixels:
        check_suits(estimator, model._situation)
        raise InputError(f"{estimator} works on the pixels, not on pseudo-C_ℓ. Call estimate_map.")
    check_choice("estimator", estimator, [name for name in METHODS if name not in on_pixels])
    check_suits(estimator, model._situation)
    data = np.atleast_2d(np.ma.filled(numbers(pseudo, "pseudo").astype(float), np.nan))
    if data.shape != model.mean.shape or not np.isfinite(data).all():
        raise InputError(
            f"pseudo must be finite, with shape {model.mean.shape}. Take it from pseudo_cl."
        )
    scale = stated_scale(pseudo, "pseudo", 2) or 1.0
    return _fitted(model, estimator, of_every_pair(model._survey, scale * data))


def estimate_map(
    model: PatchModel,
    *maps: _Maps,
    unit: str | None = None,
    estimator: Literal["gls", "likelihood", "qml"] = "gls",
) -> BandPowers:
    """Band powers straight from maps, given as to `pseudo_cl`. The first call with `qml` builds its
    filter, which the model keeps.
    """
    check_choice("estimator", estimator, METHODS)
    check_suits(estimator, model._situation)
    if METHODS[estimator].reads_pixels:
        data = _observed(model, maps, unit)
    else:
        data = of_every_pair(model._survey, pseudo_cl(model, *maps, unit=unit))
    return _fitted(model, estimator, data)


def _fitted(model: PatchModel, name: str, data: Floats) -> BandPowers:
    """The fit to one set of data, with its warnings logged."""
    estimator = model._estimator(name)
    fit, findings = estimator.checked_fit(data)
    for text in chain(*findings, *estimator.calibration_findings(fit)):
        log.warning("%s", text)
    if not (model._survey.joint and isinstance(estimator, Gls) and isinstance(fit, GlsFit)):
        return fit.cmb
    for text in foreground_warnings(estimator.step.configured.parameters, fit.parameters):
        log.warning("%s", text)
    return joint_band_powers(model.pairs, model._survey.stokes, fit)


def simulate(model: PatchModel, realisations: int, *, seed: int) -> Floats:
    """The pseudo-C_ℓ of skies and noise simulated on pixels, each shaped like `model.mean`."""
    whole = all(isinstance(number, int | np.integer) for number in (realisations, seed))
    if not whole or realisations < 1 or seed < 0:
        raise InputError("Ask for at least one realisation, with a seed of 0 or more, as integers.")
    if plan := model._survey.sky_plan:
        plan.check_realisations(realisations)
    spectra = model._whole.simulator(int(seed)).pair_spectra(range(realisations))
    return pseudo_axes(model._survey, spectra)
