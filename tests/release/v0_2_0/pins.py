"""The inputs of every_key.yaml, and how the pins of release 0.2.0 are recorded.

Run as `python -m release.v0_2_0.pins` with the Python of commit 5969e54, this file writes
the .json, .npz and .tar.xz files here again. Nothing else may write them.
"""

import shutil
from pathlib import Path

import healpy as hp
import numpy as np
from astropy.table import Table
from release.common import record_results
from release.v0_2_0 import saved_models

HERE = Path(__file__).parent


def write_inputs(folder):
    """The config and the files that it names."""
    shutil.copy(HERE / "every_key.yaml", folder)
    ell, index = np.arange(24), np.arange(12 * 8**2)
    tt = np.r_[0, 0, 6000 / (ell * (ell + 1))[2:]]
    Table({"A": tt, "B": tt / 100, "C": tt / 300, "D": tt / 30}).write(folder / "cl.fits")
    beam = np.exp(-1e-3 * ell * (ell + 1))
    Table({"A": beam, "B": beam**1.1}).write(folder / "beam.fits")
    # The legacy generator, whose stream NumPy never changes.
    draw = np.random.RandomState(2).normal
    sky = np.array([[40], [3], [3]]) * draw(size=(3, index.size))
    first = sky + draw(size=sky.shape)
    maps = {
        "i": first[0],
        "q": first[1],
        "u": -first[2],
        "second": sky + draw(size=sky.shape),
        "dust": draw(size=sky.shape),
        "hits": 3.0 + index % 4,
        "mask": 1.0 * (hp.pix2vec(8, index)[2] > -0.6),
    }
    for name, values in maps.items():
        names = [f"{name.upper()}_STOKES"] if name in "iqu" else None
        hp.write_map(folder / f"{name}.fits", values, dtype=np.float64, column_names=names)


def record():
    saved_models.record()
    record_results(HERE, write_inputs)


if __name__ == "__main__":
    record()
