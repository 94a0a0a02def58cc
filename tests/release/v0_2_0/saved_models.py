"""Models of every kind as release 5969e54 saved them, in format 1, with what they gave."""

import json
import tarfile
import tempfile
from pathlib import Path
from unittest import mock

import healpy as hp
import numpy as np
from release.common import anonymous

import gaborcl as gc

ARCHIVE = Path(__file__).with_name("models.tar.xz")
# The estimators that were called before each model was saved, and those first called afterwards.
ESTIMATORS = {
    "disc": (["gls", "likelihood", "qml"], []),
    "unused": (["gls"], ["likelihood", "qml"]),
    "patches": (["gls", "likelihood"], []),
    "cross": (["gls", "likelihood"], []),
    "polarised_cross": (["gls", "qml"], []),
    "pure_disc": (["gls", "qml"], []),
    "pure_footprint": (["gls", "qml"], []),
    "templates": (["gls", "qml"], []),
}
FIELDS = "lmin lmax ell_eff values errors covariance windows expected noise chi2 dof probability"
# The dense filter of these would be a large file on more pixels.
COARSE = ("polarised_cross", "pure_footprint", "templates")


def build_case(name):
    """A model, with the maps that it is tried on."""
    nside = 4 if name in COARSE else 8
    rng, ell, index = np.random.default_rng(2), np.arange(2 * nside + 1), np.arange(12 * nside**2)
    tt = 6000 / (ell * (ell + 1) + 1) * (ell > 1)
    cl = {"TT": tt, "TE": tt / 100, "EE": tt / 1000, "BB": tt / 1e4}
    bins = gc.Bins(edges=(2, nside + 1, 2 * nside + 1), shape="template")
    sky, second, dust = rng.normal(size=(3, 3, index.size)) * [[40], [2], [2]]
    holes = (hp.pix2vec(nside, index)[2] > -0.3) & ~np.isin(index, [nside**2])
    uneven = 1 + index % 3 / 4

    def instrument(**keys):
        return gc.Instrument(**{"nside": nside, "ordering": "ring", "beam": 2400 / nside} | keys)

    plain, masked = instrument(noise_rms=1.0), instrument(noise_rms=uneven, mask=holes)
    nested = instrument(ordering="nested", noise_rms=uneven, convention="iau", pixel_window=False)
    correlated = instrument(noise_variance=[uneven, uneven / 5, 2 * uneven], mask=holes)
    cap = gc.Patch(lon=0, lat=90, window=gc.Gaussian(fwhm_deg=50))
    adaptive = gc.Patch(lon=0, lat=90, window=gc.Adaptive(radius_deg=50))
    patches = [
        gc.Patch(lon=10, lat=40, window=gc.TopHat(radius_deg=50, taper_deg=25)),
        gc.Patch(lon=90, lat=0, window=gc.Tabulated(theta_deg=(0, 30, 60), weight=(1, 0.6, 0))),
        adaptive,
    ]
    wide = gc.Patch(lon=0, lat=90, window=gc.Gaussian(fwhm_deg=70))
    removed = {"stokes": "IQU", "purify": False, "templates": [dust, second]}
    where, first, keys, maps = {
        "disc": (cap, plain, {"remove_dipole": False}, [sky[0]]),
        "unused": (cap, plain, {"lmax": 20, "check": False}, [sky[0]]),
        "patches": (patches, masked, {}, [sky[0]]),
        "cross": (patches[0], plain, {"cross": nested}, [sky[0], second[0]]),
        "polarised_cross": (wide, nested, {"cross": plain, "stokes": "IQU"}, [sky, second]),
        "pure_disc": (adaptive, plain, {"stokes": "QU"}, [sky[1:]]),
        "pure_footprint": (gc.Footprint(), correlated, {"stokes": "QU"}, [sky[1:]]),
        "templates": (gc.Footprint(), masked, removed, [sky]),
    }[name]
    return gc.build_model(where, first, bins, cl=cl, **keys), maps


def _results(model, maps, estimators):
    found = {}
    for estimator in estimators:
        result = gc.estimate_map(model, *maps, unit="uK", estimator=estimator)
        found |= {f"{estimator}.{field}": getattr(result, field) for field in FIELDS.split()}
    return found


def write(folder):
    at_mean = {}
    for name, (before, after) in ESTIMATORS.items():
        model, maps = build_case(name)
        # Only discs of many modes are filtered one m at a time, and their files are large.
        few_modes = 0 if name == "pure_disc" else 10**6
        with mock.patch("gaborcl._estimators.qml.plan.FEW_MODES", few_modes):
            found = _results(model, maps, before)
        gc.save_model(model, folder / f"{name}.npz")
        found |= _results(model, maps, after)
        found |= {"ells": model.ells, "spectra": model.spectra, "mean": model.mean}
        found |= {"covariance": model.covariance(), "pseudo": gc.pseudo_cl(model, *maps, unit="uK")}
        np.savez(folder / f"{name}_results.npz", maps=maps, **found)
        at_mean[name] = gc.estimate(model, model.mean).errors.tolist()
    ARCHIVE.with_name("errors_at_mean.json").write_text(json.dumps(at_mean, sort_keys=True) + "\n")


def record():
    with tempfile.TemporaryDirectory() as folder, tarfile.open(ARCHIVE, "w:xz") as archive:
        write(Path(folder))
        for path in sorted(Path(folder).iterdir()):
            archive.add(path, path.name, filter=anonymous)
