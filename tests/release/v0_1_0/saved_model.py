"""Models as `save_model` first wrote them, which every later version must open.

Run as a script, this wrote models.tar.xz. A later format gets an archive of its own.
"""

import tarfile
import tempfile
from pathlib import Path

import numpy as np

import gaborcl as gc

ARCHIVE = Path(__file__).with_name("models.tar.xz")
ESTIMATORS = {
    "disc": ("gls", "likelihood", "qml"),
    "polarised": ("gls", "qml"),
    "footprint": ("gls",),
}


def write(folder):
    rng, ell, pixels = np.random.default_rng(1), np.arange(17), 12 * 8**2
    tt = 6000 / (ell * (ell + 1) + 1) * (ell > 1)
    cl, bins = (
        {"TT": tt, "TE": tt / 100, "EE": tt / 1000, "BB": tt / 1e4},
        gc.Bins(edges=(2, 9, 17)),
    )
    mask, template = np.arange(pixels) != 40, rng.normal(size=pixels)
    instrument = gc.Instrument(nside=8, ordering="ring", beam=300, noise_rms=1.0, mask=mask)
    disc = gc.Patch(lon=10, lat=60, window=gc.Gaussian(fwhm_deg=28))
    cap = gc.Patch(lon=0, lat=90, window=gc.Adaptive(radius_deg=30))
    models = {
        "disc": gc.build_model(disc, instrument, bins, cl=tt, templates=[template]),
        "polarised": gc.build_model(cap, instrument, bins, cl=cl, stokes="IQU"),
        "footprint": gc.build_model(gc.Footprint(), instrument, bins, cl=tt),
    }
    for name, model in models.items():
        sky = rng.normal(size=(3, pixels)) * [[40], [2], [2]]
        found = {"sky": sky if name == "polarised" else sky[0]}
        for estimator in ESTIMATORS[name]:
            result = gc.estimate_map(model, found["sky"], unit="uK", estimator=estimator)
            found[estimator] = [result.values, result.errors]
        gc.save_model(model, folder / f"{name}.npz")
        np.savez(folder / f"{name}_results.npz", **found)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, tarfile.open(ARCHIVE, "x:xz") as archive:
        write(Path(folder))
        for path in sorted(Path(folder).iterdir()):
            archive.add(path, path.name)
