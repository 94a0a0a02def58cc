"""The inputs of every_key.yaml, and how the pins of release 0.3.0 are recorded.

Run as `python -m release.v0_3_0.pins` with the Python of commit 7b242bb, this file writes
the .json, .npz and .tar.xz files here again. Nothing else may write them.
"""

import shutil
from pathlib import Path

import healpy as hp
import numpy as np
from astropy.table import Table
from release.common import record_results
from release.v0_3_0 import saved_models

HERE = Path(__file__).parent


def write_inputs(folder):
    """The config and the files that it names."""
    shutil.copy(HERE / "every_key.yaml", folder)
    ell, index = np.arange(24), np.arange(12 * 8**2)
    tt = np.r_[0, 0, 6000 / (ell * (ell + 1))[2:]]
    spectra = np.transpose([ell, tt, tt / 1000, tt / 1e4, tt / 100])
    np.savetxt(folder / "cl.txt", spectra, header="ell TT EE BB TE")
    tables = {
        "BEAM": np.exp(-1e-3 * ell * (ell + 1)),
        "FILTER": 1 - 0.5 / (1 + ell),
        "RATIO": 1 + 5 / (1 + ell),
    }
    Table(tables).write(folder / "tables.fits")
    ghz = np.linspace(85, 115, 31)
    np.savetxt(folder / "band.txt", np.transpose([ghz, 0 * ghz, np.exp(-((ghz / 10 - 10) ** 2))]))
    # The legacy generator, whose stream NumPy never changes.
    draw = np.random.RandomState(3).normal
    cmb, dust, synchrotron = draw(size=(3, 3, index.size))
    middle = cmb + 0.15 * dust + 0.08 * synchrotron + 0.05 * draw(size=cmb.shape)
    maps = {
        "low": cmb + 0.03 * dust + synchrotron + 0.05 * draw(size=cmb.shape),
        "q": middle[1],
        "u": -middle[2],
        "high": cmb + dust + 0.05 * draw(size=cmb.shape),
        "again": cmb + dust + 0.05 * draw(size=cmb.shape),
        "hits": 3.0 + index % 4,
        **{f"noise/{i:02}": 2 * draw(size=index.size) for i in range(24)},
    }
    (folder / "noise").mkdir()
    for name, values in maps.items():
        names = [f"{name.upper()}_STOKES"] if name in ("q", "u") else None
        hp.write_map(folder / f"{name}.fits", values, dtype=np.float64, column_names=names)


if __name__ == "__main__":
    saved_models.record()
    record_results(HERE, write_inputs)
