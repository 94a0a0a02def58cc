"""NaMaster's band powers of the map of `rival` in car.py. It needs NumPy, astropy and pymaster.

It prints, as JSON, its seconds with an approximate covariance for each pair of fields, and how far
each D_ℓ lies above what its windows expect.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
import pymaster as nmt
from astropy.io import fits
from astropy.wcs import WCS

LMAX, EDGES = 1149, np.array([2, 50, *range(100, 1151, 50)])
REPORTED = slice(2, 18)

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    given = {
        name: x[..., : LMAX + 1] if name in ("cl", "beam") else x
        for name, x in np.load(folder / "rival.npz").items()
    }
    tt, te, ee, bb, none, _ = given["cl"]
    noise, start = given["white"] / given["beam"] ** 2, time.perf_counter()
    options = {"wcs": WCS(fits.getheader(folder / "mask.fits")), "beam": given["beam"], "n_iter": 0}
    options |= {"n_iter_mask": 0, "lmax": LMAX, "lmax_mask": LMAX}
    maps = given["maps"].astype(float)
    t = nmt.NmtField(given["weight"], maps[:1], **options)
    p = nmt.NmtField(given["weight"], maps[1:], purify_b=True, **options)
    bins, excess = nmt.NmtBin.from_edges(EDGES[:-1], EDGES[1:], is_Dell=True), {}
    for first, second, theory in (
        (t, t, {"TT": tt + noise}),
        (t, p, {"TE": te, "TB": none}),
        (p, p, {"EE": ee + 2 * noise, "EB": none, "BE": none, "BB": bb + 2 * noise}),
    ):
        workspace = nmt.NmtWorkspace.from_fields(first, second, bins)
        expected = workspace.couple_cell(np.array([*theory.values()]))
        found = workspace.decouple_cell(nmt.compute_coupled_cell(first, second) - expected)
        excess |= {name: x[REPORTED].tolist() for name, x in zip(theory, found, strict=True)}
        nmt.NmtCovarianceWorkspace.from_fields(first, second)
    del excess["BE"]
    print(json.dumps({"seconds": time.perf_counter() - start, "excess": excess}))
