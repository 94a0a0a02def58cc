"""Models of every kind as release 0.3.0 saved them, in format 2, with what they gave."""

import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import healpy as hp
import numpy as np
from release.common import anonymous
from release.v0_2_0 import saved_models as earlier

import gaborcl as gc

ARCHIVE = Path(__file__).with_name("models.tar.xz")
# Between them these hold every kind of record that one channel, or two crossed ones, can have.
EARLIER = ("disc", "patches", "polarised_cross", "pure_disc", "pure_footprint")
JOINT = ("frequencies", "polarised", "splits")
ESTIMATORS = {name: earlier.ESTIMATORS[name][0] for name in EARLIER}
ESTIMATORS |= {name: ["gls"] for name in ("coloured", *JOINT)}
FIELDS = f"{earlier.FIELDS} noise_by_map chi2_expected"
NSIDE = 8


def build_case(name):
    """A model, with maps that follow it."""
    if name in EARLIER:
        return earlier.build_case(name)
    ell, index = np.arange(2 * NSIDE + 1), np.arange(12 * NSIDE**2)
    tt = 6000 / (ell * (ell + 1) + 1) * (ell > 1)
    cl = {"TT": tt, "TE": tt / 100, "EE": tt / 1000, "BB": tt / 1e4}
    stokes = {"frequencies": "I", "splits": "IQU"}.get(name, "QU")
    band = np.linspace(85, 115, 11)
    keys = {
        "low": {"frequency_ghz": 40, "beam": 400, "transfer": 1 - 0.5 / (1 + ell)},
        "middle": {"bandpass": (band, 1 + 0 * band), "noise_spectrum": {"knee": 5, "slope": 1}},
        "high": {"frequency_ghz": 220, "mask": hp.pix2vec(NSIDE, index)[2] > -0.3},
    }
    noise_rms = 3.0 if stokes == "I" else 0.1
    common = {"nside": NSIDE, "ordering": "ring", "beam": 300, "noise_rms": noise_rms}
    instruments = {channel: gc.Instrument(**common | own) for channel, own in keys.items()}
    amplitude = {"TT": 500} if stokes == "I" else {"EE": 2, "BB": 1}
    shared = {"amplitude": amplitude, "slope": -0.4}
    components = {
        "dust": {"sed": "greybody", "pivot_ghz": 220, "index": 1.5, "kelvin": 20, **shared},
        "synchrotron": {"sed": "power_law", "pivot_ghz": 40, "index": -3, **shared},
    }
    priors = {"dust.index": 0.05, "synchrotron.index": 0.05, "correlation": 0.1}
    priors |= {f"{part}.slope.{spectrum}": 0.1 for part in components for spectrum in amplitude}
    foregrounds = {"components": components, "correlation": 0.1, "priors": priors}
    cap = gc.Patch(lon=0, lat=90, window=gc.Adaptive(radius_deg=80))
    where, instrument, options = {
        "coloured": (cap, instruments["middle"], {}),
        "frequencies": (gc.Footprint(), instruments, {"foregrounds": foregrounds}),
        "polarised": (cap, instruments, {"foregrounds": foregrounds}),
        "splits": (cap, instruments, {"auto_spectra": False}),
    }[name]
    bins = gc.Bins(edges=(2, NSIDE + 1, 2 * NSIDE + 1), shape="template")
    model = gc.build_model(where, instrument, bins, cl=cl, stokes=stokes, **options)
    simulator = model._store.simulator(1)
    drawn = simulator.skies([0])
    simulator.add_noise(drawn, [0])
    maps = np.zeros((*drawn.shape[:2], index.size))
    maps[..., model._parts.survey.pixels] = drawn[..., 0]
    return model, maps


def _results(model, maps, estimator):
    result = gc.estimate_map(model, *maps, unit="uK", estimator=estimator)
    found = {f"{estimator}.{field}": getattr(result, field) for field in FIELDS.split()}
    if isinstance(result, gc.JointBandPowers):
        found |= {"pair_values": result.pair_values, "pair_errors": result.pair_errors}
        found |= {f"foregrounds.{field}": x for field, x in vars(result.foregrounds).items()}
    return found


def write(folder):
    for name, estimators in ESTIMATORS.items():
        model, maps = build_case(name)
        found = {"ells": model.ells, "pairs": model.pairs, "mean": model.mean}
        # Only discs of many modes are filtered one m at a time, and their files are large.
        few_modes = 0 if name == "pure_disc" else 10**6
        with mock.patch("gaborcl._estimators.qml.plan.FEW_MODES", few_modes):
            for estimator in estimators:
                found |= _results(model, maps, estimator)
        gc.save_model(model, folder / f"{name}.npz")
        found["pseudo"] = gc.pseudo_cl(model, *maps, unit="uK")
        at_mean = gc.estimate(model, model.mean)
        found |= {"at_mean.values": at_mean.values, "at_mean.errors": at_mean.errors}
        np.savez(folder / f"{name}_results.npz", maps=maps, **found)


def record():
    with tempfile.TemporaryDirectory() as folder, tarfile.open(ARCHIVE, "w:xz") as archive:
        write(Path(folder))
        for path in sorted(Path(folder).iterdir()):
            archive.add(path, path.name, filter=anonymous)
