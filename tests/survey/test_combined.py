"""More data never hurts: a channel that is added widens no error, or is named in a warning."""

from functools import cache

import healpy as hp
import numpy as np
import pytest
from surveys import holes

import gaborcl as gc

NSIDE, LMAX = 32, 80
VECTORS = np.array(hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2)))
BINS = gc.Bins(edges=(12, 24, 36, 48, 60), shape="template")
DUST = {"sed": "greybody", "pivot_ghz": 353, "index": 1.54, "kelvin": 20, "slope": -0.3}
DUST_AMPLITUDES = {"TT": 3000, "EE": 56, "BB": 28}
ROWS = {"I": [0], "QU": [2, 3, 5], "IQU": [0, 1, 2, 3, 4, 5]}


@cache
def theory():
    return gc.theory_spectrum("planck2018", 3 * NSIDE - 1, stokes="IQU")


def instrument(uk_arcmin, variance=1.0, **changes):
    rms = uk_arcmin / hp.nside2resol(NSIDE, arcmin=True) * np.sqrt(variance)
    common = {"nside": NSIDE, "ordering": "ring", "beam": 180, "pixel_window": False}
    return gc.Instrument(**common | changes, noise_rms=rms)


def degrees_from(lon, lat):
    return np.degrees(np.arccos(np.clip(hp.ang2vec(lon, lat, lonlat=True) @ VECTORS, -1, 1)))


def log_uniform(rng, low, high):
    return np.exp(rng.uniform(np.log(low), np.log(high)))


def random_pattern(rng, kind, lon, lat):
    """The variance over its least, near (lon, lat)."""
    distance = degrees_from(lon + rng.uniform(-12, 12), lat - rng.uniform(0, 12))
    along = np.cross(hp.ang2vec(lon, lat, lonlat=True), rng.normal(size=3))
    across = along / np.linalg.norm(along) @ VECTORS
    contrast = log_uniform(rng, 10, 1e4)
    return {
        "even": 1.0,
        "bowl": 1 + log_uniform(rng, 2, 50) * (distance / 40) ** 2,
        "field": np.where(distance < rng.uniform(10, 30), 1, 100 * contrast),
        "stripes": np.where(np.sin(rng.uniform(8, 30) * across) > 0, 1, contrast),
        "gradient": contrast ** np.clip(0.5 + 0.8 * across, 0, 1),
    }[kind]


def random_config(seed):
    """The options of `build_model`, two or three instruments, and one more to add."""
    rng = np.random.default_rng(seed)
    stokes = str(rng.choice(["I", "QU", "QU", "IQU"]))
    lon, lat = rng.uniform(0, 360), rng.uniform(-50, 80)
    windows = [gc.Adaptive(radius_deg=40), gc.TopHat(radius_deg=40, taper_deg=15), None]
    window = windows[rng.choice(3, p=[0.4, 0.25, 0.35])]
    patches, mask = window and gc.Patch(lon=lon, lat=lat, window=window), 1.0
    if window is None:
        patches = gc.Footprint()
        mask = (degrees_from(lon, lat) < 45) * holes(NSIDE, np.arange(12 * NSIDE**2), 25, 4)
    dusty = rng.random() < 0.4
    amplitude = {
        name: x for name, x in DUST_AMPLITUDES.items() if ("I" if name == "TT" else "Q") in stokes
    }
    foregrounds = {
        "components": {"dust": DUST | {"amplitude": amplitude}},
        "priors": {"dust.index": 0.1},
    }
    options = {
        "patches": patches,
        "stokes": stokes,
        "auto_spectra": bool(rng.random() < 0.65),
        "foregrounds": foregrounds if dusty else None,
    }
    depth = log_uniform(rng, 100, 5000) if stokes == "I" else log_uniform(rng, 1, 30)
    shared = random_pattern(rng, rng.choice(["even", "even", "bowl"]), lon, lat)
    frequencies = [95, 220, 150][: 3 if dusty and not options["auto_spectra"] else 2]
    beam = log_uniform(rng, 60, 240)
    before = {
        f"f{ghz}": instrument(
            depth * log_uniform(rng, 0.7, 1.5),
            shared,
            beam=beam * log_uniform(rng, 0.7, 1.3),
            frequency_ghz=ghz,
            mask=mask,
        )
        for ghz in frequencies
    }
    kind = rng.choice(["even", "even", "bowl", "field", "field", "stripes", "gradient"])
    added = instrument(
        depth * log_uniform(rng, 0.03, 1 if kind == "field" else 100),
        random_pattern(rng, kind, lon, lat),
        beam=rng.choice([10, beam, beam, 400, 900]),
        noise_spectrum={"knee": rng.uniform(20, 150), "slope": 2.5} if rng.random() < 0.3 else None,
        frequency_ghz=rng.choice([40, 120, 280]),
        mask=mask,
    )
    return options, before, added


def forecast(instruments, patches, stokes, **options):
    """The errors, and the uncertainty of each as a fraction of it."""
    cl = theory()[ROWS[stokes], : LMAX + 1]
    model = gc.build_model(
        patches, instruments, BINS, cl=cl, stokes=stokes, remove_dipole=False, **options
    )
    gls = model._estimator("gls")
    return gls.forecast().errors, gls.sampled.accuracy


def assert_no_wider(before, after):
    """Each error is sampled, and up to 24 are compared."""
    (old, old_accuracy), (new, new_accuracy) = before, after
    assert (new / old < 1.05 + 3 * np.hypot(old_accuracy, new_accuracy)).all()


DISC = gc.Patch(lon=0, lat=90, window=gc.Adaptive(radius_deg=45))
FIELD = np.where(degrees_from(0, 90) < 20, 1, 1e6)


@cache
def two_channels(stokes, beam=180):
    pair = {"a": instrument(3, beam=beam), "b": instrument(3, beam=beam)}
    return pair, forecast(pair, DISC, stokes)


@pytest.mark.parametrize(
    ("stokes", "added"),
    [
        ("I", instrument(15, beam=900)),
        ("I", instrument(0.1, beam=900)),
        ("I", instrument(1e5, beam=10)),
        ("I", instrument(1, FIELD)),
        ("QU", instrument(1, FIELD)),
    ],
    ids=["wide", "wide and deep", "sharp and noisy", "small field", "small field in QU"],
)
def test_a_third_channel_widens_no_error(stokes, added):
    pair, before = two_channels(stokes)
    assert_no_wider(before, forecast(pair | {"added": added}, DISC, stokes))


def test_a_small_field_does_not_take_the_window_by_being_listed_first():
    pair, before = two_channels("I")
    assert_no_wider(before, forecast({"deep": instrument(1, FIELD)} | pair, DISC, "I"))


def test_a_field_that_the_window_cannot_suit_is_named_and_gets_it_if_listed_first(caplog):
    wide = {"a": instrument(15000), "b": instrument(15000)}
    deep = {"deep": instrument(3, FIELD * 1e4)}
    shared, _ = forecast(wide | deep, DISC, "I")
    (warning,) = [text for text in caplog.messages if "cannot suit both" in text]
    assert warning.startswith("deep ")
    assert "list deep first" in warning
    own, _ = forecast(deep | wide, DISC, "I")
    assert own[-1] < 0.8 * shared[-1]


def test_channels_with_like_patterns_get_no_warning(caplog):
    bowl = 1 + (degrees_from(0, 90) / 20) ** 2
    forecast({"a": instrument(3000, bowl), "b": instrument(4000, bowl**1.2)}, DISC, "I")
    assert not caplog.messages


@pytest.mark.parametrize(
    "seed",
    [pytest.param(seed, marks=[pytest.mark.slow] * (seed > 300)) for seed in range(300, 306)],
)
def test_a_random_channel_widens_no_error(seed):
    options, before, added = random_config(seed)
    assert_no_wider(forecast(before, **options), forecast(before | {"added": added}, **options))
