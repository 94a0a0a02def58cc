"""A program written against release 5969e54, with the names and arguments that 0.1.0 lacked.

Never edit it to make a test pass. It writes what it found to the .npz file that it is given.
"""

import sys
import tempfile
from pathlib import Path

import healpy as hp
import numpy as np
from astropy import units
from astropy.table import Table

import gaborcl as gc

NSIDE, LMAX = 8, 16
FIELDS = "spectrum lmin lmax ell_eff values errors covariance windows expected noise chi2 dof"

ell, index = np.arange(3 * NSIDE), np.arange(12 * NSIDE**2)
tt = np.r_[0, 0, 6000 / (ell * (ell + 1))[2:]]
first = np.array([40 * np.sin(0.01 * index**1.5), np.cos(index**1.4), np.sin(index**1.3)])
second = first + 0.3 * np.cos(0.7 * index**1.2)
found = {"theory": gc.theory_spectrum("planck2018", LMAX, stokes="IQU", r=0.1, lensing=0.5)}
found["snakefile"] = gc.SNAKEFILE.is_file()

with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    Table({"A": tt, "B": tt / 100, "C": tt / 300, "D": tt / 30}).write(folder / "cl.fits")
    hp.write_map(folder / "map.fits", first / 1e3, dtype=np.float64)
    found["cl"] = cl = gc.read_spectrum(
        path=folder / "cl.fits",
        stokes="IQU",
        kind="cl",
        unit="uK2",
        lmax=20,
        column={"TT": 0, "EE": "B", "BB": 2, "TE": 3},
        hdu=1,
        first_ell=0,
        check=False,
    )
    found["map"] = gc.read_map(
        path=str(folder / "map.fits"),
        stokes="IQU",
        unit="mK",
        column=[0, 1, 2],
        hdu=1,
        ordering="ring",
        convention="iau",
    )

    beam = np.exp(-1e-3 * ell * (ell + 1))
    plain = gc.Instrument(
        nside=NSIDE, ordering="ring", beam=5 * units.deg, noise_rms=1 * units.uK, pol_ratio=1.5
    )
    full = gc.Instrument(
        nside=NSIDE,
        ordering="nested",
        beam=[beam, beam**1.1],
        noise_variance=np.outer([1, 2, 0.3, 2.5], 1 + index % 3),
        mask=[index > 30, index > 60, index > 60],
        convention="iau",
    )
    cap = gc.Patch(lon=0, lat=90 * units.deg, window=gc.Gaussian(fwhm_deg=50))
    bins, ells = gc.Bins(edges=(2, 9, 17)), [3, 6, 9, 12, 15]
    by_name = {"EE": cl[2], "BB": cl[3]}
    models = {
        "disc": gc.build_model(
            cap, plain, bins, cl=by_name, stokes="QU", purify=False, inputs=ells
        ),
        "footprint": gc.build_model(
            gc.Footprint(),
            full,
            bins,
            cl=cl,
            inputs=ells,
            cross=plain,
            stokes="IQU",
            purify=True,
            templates=[np.cos([index, 2 * index, 3 * index])],
            lmax=LMAX,
            check=False,
        ),
    }
    maps = {"disc": [first[1:] * units.uK], "footprint": [first * units.uK, second * units.uK]}
    for name, built in models.items():
        gc.save_model(model=built, path=folder / "model.npz")
        model = gc.load_model(path=folder / "model.npz")
        found[f"{name}.spectra"] = model.spectra
        found[f"{name}.mean"] = model.mean
        found[f"{name}.pseudo"] = gc.pseudo_cl(model, *maps[name])
        found[f"{name}.simulated"] = gc.simulate(model, 2, seed=1)
        for estimator in ("gls", "qml"):
            result = gc.estimate_map(model, *maps[name], unit="uK", estimator=estimator)
            found |= {f"{name}.{estimator}.{f}": getattr(result, f) for f in FIELDS.split()}
found["attributes"] = [plain.pol_ratio, full.convention == "iau", np.sum(full.noise_variance)]
np.savez(sys.argv[1], **found)
