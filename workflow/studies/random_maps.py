"""Fits to maps of several frequencies, on random configs whose skies are not the configured one.

    python workflow/studies/random_maps.py [SEED [FIRST [COUNT]]]

Each sky has its own foregrounds: indices from their priors, slopes and a correlation that the
config does not know, and amplitudes from 0.01 to 100 times the configured ones, or none. Some are
fitted again with one map too bright, and with two maps swapped.
Every config that is drawn is kept.
"""

import logging
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.stats import kstest

import gaborcl as gc
from gaborcl._estimators.results.checks import FALSE_ALARM
from gaborcl._simulation.random import Stream, generator
from gaborcl._simulation.sky import HarmonicSky
from gaborcl._simulation.synthesis import make_synthesis
from gaborcl._sphere.healpix import Healpix
from gaborcl._survey.foregrounds import kind_of

SEED, CONFIGS = 2027, 12
SKIES, EMPTY_SKIES, FAULTY_SKIES = 150, 50, 12
GAIN = 1.3
# A fault must be found if it moves a band of the CMB by so many σ.
HARMFUL = 2.0
_STOKES = ("I", "QU", "IQU")
_OWN_SPECTRA = {"I": ["TT"], "QU": ["EE", "BB"], "IQU": ["TT", "EE", "BB", "TE"]}
_COMPONENTS = {
    "dust": {"sed": "greybody", "pivot_ghz": 353, "index": 1.54, "kelvin": 20, "slope": -0.4},
    "synchrotron": {"sed": "power_law", "pivot_ghz": 23, "index": -3, "slope": -0.8},
    "sources": {"sed": "power_law", "pivot_ghz": 100, "index": -2.3, "slope": 2},
}
_BB = {"dust": 28, "synchrotron": 1.6, "sources": 0.01}
_PRIORS = {"dust": 0.11, "synchrotron": 0.3, "sources": 0.2}
# The scatter of the skies' slopes and correlation about the configured ones.
_UNKNOWN = {"slope": 0.3, "correlation": 0.2}


def _foregrounds(rng: np.random.Generator, stokes: str, count: int) -> dict[str, Any]:
    components = {}
    for name in list(_COMPONENTS)[:count]:
        bb = _BB[name] * 10 ** rng.uniform(-0.5, 0.5)
        every = {"TT": 150 * bb, "EE": 2 * bb, "BB": bb, "TE": 4 * bb}
        amplitude = {spectrum: every[spectrum] for spectrum in _OWN_SPECTRA[stokes]}
        components[name] = _COMPONENTS[name] | {"amplitude": amplitude}
    return {"components": components, "priors": {f"{c}.index": _PRIORS[c] for c in components}}


def _mask(rng: np.random.Generator, nside: int, centre: Any, radius_deg: float) -> Any:
    """A disc with up to 12 holes."""
    vectors = Healpix(nside).vectors(np.arange(12 * nside**2))
    mask = vectors @ centre > np.cos(np.radians(radius_deg))
    for hole in rng.choice(vectors[mask], rng.choice([0, 4, 12])):
        mask &= vectors @ hole < np.cos(rng.uniform(1, 2) / nside)
    return mask


def draw_model(seed: int, number: int) -> gc.PatchModel:
    """Config `number` of a seed."""
    rng = np.random.default_rng([seed, number])
    stokes, autos = _STOKES[number % 3], number // 3 % 2 == 0
    nside, radius = int(rng.choice([32, 32, 64])), rng.uniform(25, 50)
    lon, lat = rng.uniform(0, 360), np.degrees(np.arcsin(rng.uniform(-1, 1)))
    phi, theta = np.radians([lon, 90 - lat])
    centre = np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
    windows = [gc.Adaptive(radius_deg=radius), gc.Gaussian(fwhm_deg=0.785 * radius)]
    where = [*(gc.Patch(lon=lon, lat=lat, window=window) for window in windows), gc.Footprint()]
    mask = _mask(rng, nside, centre, radius)

    components = int(rng.choice([2, 2, 3]))
    further = rng.choice([27, 70, 120, 220, 353], components - 2 + rng.integers(3), replace=False)
    instruments = {}
    for ghz in sorted([39, 93, 145, 280, *further.tolist()]):
        uk_arcmin = 10 ** rng.uniform(0, 1.7) * (rng.choice([1, 30]) if stokes == "I" else 1)
        towards = Healpix(nside).vectors(np.arange(12 * nside**2)) @ rng.normal(size=3)
        knee = {"knee": rng.uniform(0.2, 1) * nside, "slope": rng.uniform(1, 3)}
        instruments[f"f{ghz}"] = gc.Instrument(
            nside=nside,
            ordering="ring",
            frequency_ghz=ghz,
            beam=3516 / nside * rng.uniform(0.7, 2.5),
            noise_rms=uk_arcmin * nside / 3516 * np.exp(rng.uniform(0, 0.7) * towards),
            noise_spectrum=knee if rng.random() < 0.5 else None,
            mask=mask,
        )
    edges = np.linspace(rng.integers(4, nside // 2), 2 * nside, rng.integers(4, 7)).round()
    cl = gc.theory_spectrum("planck2018", 3 * nside - 1, stokes=stokes)
    return gc.build_model(
        where[rng.integers(3)],
        instruments,
        gc.Bins(edges=tuple(edges), shape=str(rng.choice(["flat", "template"]))),
        cl=cl,
        stokes=stokes,
        purify=rng.random() < 0.8,
        auto_spectra=autos,
        foregrounds=_foregrounds(rng, stokes, components),
    )


def _true_values(rng: np.random.Generator, model: gc.PatchModel, *, empty: bool) -> Any:
    survey = model._survey
    names, priors = survey.foregrounds.names(survey.stokes), dict(survey.foregrounds.priors)
    values = survey.foregrounds.values(survey.stokes)
    # A component's spectra all change alike.
    changes: dict[tuple[str, str], float] = {}
    for p, name in enumerate(names):
        kind, owner = kind_of(name), name.split(".")[0]
        if kind == "amplitude":
            values[p] *= (
                0 if empty else changes.setdefault((owner, kind), 100 ** rng.uniform(-1, 1))
            )
        else:
            width = priors.get(name, _UNKNOWN.get(kind, 0))
            values[p] += changes.setdefault((owner, kind), width * rng.normal())
    values[-1] = np.clip(values[-1], -0.6, 0.6)
    return values


def draw_maps(model: gc.PatchModel, seed: int, indices: range, *, empty: bool = False) -> Any:
    """(channels, Stokes parameters, pixels, skies) on the model's pixels."""
    survey, simulator = model._survey, model._model.simulator(seed)
    maps = simulator.noises(list(indices), Stream.NOISE)
    synthesis = make_synthesis(survey, simulator.basis)
    for column, index in enumerate(indices):
        values = _true_values(generator(seed, Stream.PRIORS, index), model, empty=empty)
        foregrounds = survey.foregrounds.with_values(survey.stokes, values)
        sky = HarmonicSky(replace(survey, foregrounds=foregrounds), synthesis)
        maps[..., [column]] += sky.draw(simulator.canvas, [generator(seed, Stream.SKY, index)])
    return maps


@dataclass(frozen=True)
class Fitted:
    """The CMB's `values` and `errors` (skies, bins), and each sky's `probability` and failure."""

    values: Any
    errors: Any
    probability: Any
    failed: Any


def fit(model: gc.PatchModel, maps: Any) -> Fitted:
    """As maps are fitted, with the priors at their configured centres."""
    analyser = model._model.simulator(0).analyser
    chunks = np.array_split(maps, -(-maps.shape[-1] // 32), axis=-1)
    spectra = np.concatenate([analyser.pair_spectra(np.ascontiguousarray(x)) for x in chunks])
    gls = model._estimator("gls")
    fits = gls.estimates(spectra).of_columns(slice(len(gls.forecast().values)))
    failed = ~fits.converged | ~(fits.probability >= FALSE_ALARM)
    return Fitted(fits.values, fits.errors, fits.probability, failed)


def _faults(rng: np.random.Generator, maps: Any) -> dict[str, Any]:
    bright, swapped = maps.copy(), maps.copy()
    for sky in range(maps.shape[-1]):
        a, b = rng.choice(len(maps), 2, replace=False)
        bright[a, ..., sky] *= GAIN
        swapped[[a, b], ..., sky] = maps[[b, a], ..., sky]
    return {"bright": bright, "swapped": swapped}


def trial(model: gc.PatchModel, seed: int, skies: int = SKIES) -> dict[str, Any]:
    """One config's pulls, probabilities and failures; and whether each harmful fault was found."""
    expected = model._estimator("gls").forecast().expected
    maps = draw_maps(model, seed, range(skies))
    right = fit(model, maps)
    empty = fit(model, draw_maps(model, seed, range(skies, skies + EMPTY_SKIES), empty=True))
    found = {
        "pulls": np.concatenate([(x.values - expected) / x.errors for x in (right, empty)]),
        "failed": np.concatenate([right.failed, empty.failed]),
        "probability": right.probability,
        "empty": empty.probability,
    }
    for name, faulty in _faults(np.random.default_rng(seed), maps[..., :FAULTY_SKIES]).items():
        wrong = fit(model, faulty)
        moves = (wrong.values - right.values[:FAULTY_SKIES]) / wrong.errors
        found[name] = (wrong.probability < FALSE_ALARM)[np.abs(moves).max(axis=1) > HARMFUL]
    return found


def summary(found: dict[str, Any]) -> str:
    pulls, uniformity = found["pulls"].ravel(), {}
    for key in ("probability", "empty"):
        uniformity[key] = kstest(found[key], "uniform").pvalue
    faults = [f"{found[key].sum()} of {len(found[key])} {key}" for key in ("bright", "swapped")]
    return (
        f"{found['failed'].sum()} of {len(found['failed'])} fail; "
        f"pulls {np.sqrt(np.mean(pulls**2)):.2f} rms, {np.abs(pulls).max():.1f} at most; "
        f"mean p {found['probability'].mean():.2f} (K–S {uniformity['probability']:.2g}), "
        f"with no foregrounds {found['empty'].mean():.2f} ({uniformity['empty']:.2g}); "
        f"found {' and '.join(faults)}"
    )


def main(seed: int = SEED, first: int = 0, count: int = CONFIGS) -> None:
    logging.getLogger("gaborcl").setLevel(logging.ERROR)
    each = []
    for number in range(first, first + count):
        each.append(trial(draw_model(seed, number), seed + number))
        print(f"{number}: {summary(each[-1])}", flush=True)
    every = {key: np.concatenate([found[key].ravel() for found in each]) for key in each[0]}
    print(f"all: {summary(every)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
