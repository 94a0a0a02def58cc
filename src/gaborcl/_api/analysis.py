"""From maps to pseudo-C_ℓ and band powers."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gaborcl._api.arrays import check_choice, numbers, stated_scale
from gaborcl._api.model import PatchModel
from gaborcl._errors import InputError, log
from gaborcl._estimators.checks import map_warnings, resolution_warnings
from gaborcl._estimators.registry import PIXELS
from gaborcl._estimators.results import BandPowers
from gaborcl._io.units import microkelvin
from gaborcl._resolution.aliasing import aliasing_warnings
from gaborcl._resolution.cut_off import cut_off_warnings
from gaborcl._resolution.instrument import masked_zeros, on_survey
from gaborcl._survey.plausibility import check_rms
from gaborcl._types import Floats


def _factor(sky: ArrayLike, name: str, unit: str | None) -> float:
    """From a map's unit to µK."""
    stated, named = stated_scale(sky, name), None if unit is None else microkelvin(str(unit))
    if not named and not (stated and unit is None):
        raise InputError(f"unit is {unit!r}. Use K, mK or uK.")
    if stated and named and stated != named:
        raise InputError(f"{name} has a unit of its own, which is not {unit}. Leave unit out.")
    return stated or named or 1.0


def _observed(model: PatchModel, maps: tuple[ArrayLike, ...], unit: str | None) -> Floats:
    """The maps on the survey's pixels, in µK, checked as the workflow checks them."""
    parts, survey, found = model._parts, model._parts.survey, []
    if len(maps) != len(survey.channels):
        raise InputError(
            f"This model takes {len(survey.channels)} map(s), not {len(maps)}. Give the Stokes "
            "parameters of one map as one array."
        )
    names = ("The map", "The second map")
    for sky, name, layout, channel in zip(
        maps, names, parts.layouts, survey.channels, strict=False
    ):
        values = layout.stokes_maps(sky, name, survey.stokes, survey.pixels)
        cure = "Set the instrument's mask to 0 there."
        values = on_survey(_factor(sky, name, unit) * values, survey, name, cure)
        if parts.check:
            cure = "Correct unit, or the model's cl or noise_rms; or build it with check=False."
            check_rms(survey, channel, values, name, cure)
        for field, mask in zip(survey.fields, survey.mask, strict=True):
            if count := masked_zeros(values[field.rows], mask).sum():
                log.warning(
                    "%s is exactly 0 in %d pixels that are not masked, which biases its power low. "
                    "Set the instrument's mask to 0 there.",
                    *(name, count),
                )
        found.append(values)
    if not model._has_seen_a_map:
        model._has_seen_a_map = True
        for text in [
            *cut_off_warnings(survey, parts.pseudo.weights, parts.beyond),
            *aliasing_warnings(survey, parts.bins, parts.beyond),
            *resolution_warnings(parts.pseudo.weights.bands, survey.nside),
        ]:
            log.warning("%s", text)
    return np.array(found)


def pseudo_cl(model: PatchModel, *maps: ArrayLike, unit: str | None = None) -> Floats:
    """The pseudo-C_ℓ of a whole-sky array, or of two for cross-spectra, in µK²: (patches, spectra ×
    inputs).

    A polarised map has a row for each Stokes parameter. `unit` is that of the maps: K, mK or uK.
    Astropy quantities need none.
    """
    values = _observed(model, maps, unit)
    return np.asarray(model._analyser.pseudo_cl(values[..., None])[0])


def estimate(
    model: PatchModel, pseudo: ArrayLike, *, estimator: Literal["gls", "likelihood"] = "gls"
) -> BandPowers:
    """Band powers from one map's pseudo-C_ℓ. The first call also computes the errors."""
    on_pixels = [name for name, method in model._methods.items() if method.reads == PIXELS]
    if str(estimator) in on_pixels:
        raise InputError(f"{estimator} works on the pixels, not on pseudo-C_ℓ. Call estimate_map.")
    check_choice("estimator", estimator, [name for name in model._methods if name not in on_pixels])
    data = np.atleast_2d(np.ma.filled(numbers(pseudo, "pseudo").astype(float), np.nan))
    if data.shape != model.mean.shape or not np.isfinite(data).all():
        raise InputError(
            f"pseudo must be finite, with shape {model.mean.shape}. Take it from pseudo_cl."
        )
    scale = stated_scale(pseudo, "pseudo", 2) or 1.0
    return _told(model._estimator(estimator).band_powers(scale * data))


def estimate_map(
    model: PatchModel,
    *maps: ArrayLike,
    unit: str | None = None,
    estimator: Literal["gls", "likelihood", "qml"] = "gls",
) -> BandPowers:
    """Band powers straight from maps, given as to `pseudo_cl`. The first call with `qml` builds its
    filter, which the model keeps.
    """
    check_choice("estimator", estimator, model._methods)
    if model._methods[estimator].reads == PIXELS:
        data = _observed(model, maps, unit)
    else:
        data = pseudo_cl(model, *maps, unit=unit)
    return _told(model._estimator(estimator).band_powers(data))


def _told(result: BandPowers) -> BandPowers:
    for text in map_warnings(result):
        log.warning("%s", text)
    return result


def simulate(model: PatchModel, realisations: int, *, seed: int) -> Floats:
    """The pseudo-C_ℓ of skies and noise simulated on pixels: (realisations, patches, spectra ×
    inputs).
    """
    whole = all(isinstance(number, int | np.integer) for number in (realisations, seed))
    if not whole or realisations < 1 or seed < 0:
        raise InputError("Ask for at least one realisation, with a seed of 0 or more, as integers.")
    return model._store.simulator(int(seed)).pseudo_cl(range(realisations))
