"""A program written against release 0.3.0, with the names and arguments that 0.2.0 lacked.

Never edit it to make a test pass. It writes what it found to the .npz file that it is given.
"""

import sys

import numpy as np
from astropy import units

import gaborcl as gc

NSIDE, LMAX = 8, 23
FIELDS = "spectrum lmin lmax ell_eff values errors covariance windows expected noise chi2 dof"
FIELDS += " probability converged noise_by_map chi2_expected"
JOINT_FIELDS = "pairs pair_values pair_errors pair_covariance"

ell, index = np.arange(LMAX + 1), np.arange(12 * NSIDE**2)
tt = np.r_[0, 0, 6000 / (ell * (ell + 1))[2:]]
cmb, dust, *noise = np.random.RandomState(4).normal(size=(5, index.size))
maps = {
    "low": 40 * cmb + dust + noise[0],
    "middle": 40 * cmb + 3 * dust + noise[1],
    "high": 40 * cmb + 20 * dust + noise[2],
}
common = {"nside": NSIDE, "ordering": "ring", "beam": 300, "noise_rms": 1.0}
ghz = np.linspace(85, 115, 31)
instruments = {
    "low": gc.Instrument(frequency_ghz=40, transfer=1 - 0.5 / (1 + ell), **common),
    "middle": gc.Instrument(
        bandpass=(ghz * units.GHz, np.exp(-((ghz / 10 - 10) ** 2))),
        noise_spectrum=1 + 5 / (1 + ell),
        **common,
    ),
    "high": gc.Instrument(frequency_ghz=220, noise_spectrum={"knee": 5, "slope": 2}, **common),
}
greybody = {"sed": "greybody", "pivot_ghz": 220, "index": 1.5, "kelvin": 20}
foregrounds = {
    "components": {"dust": greybody | {"amplitude": {"TT": 300}, "slope": 1}},
    "priors": {"dust.index": 0.1},
}
cap = gc.Patch(lon=0, lat=90, window=gc.Gaussian(fwhm_deg=60))
bins, ells = gc.Bins(edges=(2, 9, 17)), [3, 6, 9, 12, 15, 18]
models = {
    "frequencies": gc.build_model(
        cap, instruments, bins, cl=tt, inputs=ells, auto_spectra=True, foregrounds=foregrounds
    ),
    "splits": gc.build_model(cap, instruments, bins, cl=tt, inputs=ells, auto_spectra=False),
}
found = {}
for name, model in models.items():
    result = gc.estimate_map(model, maps, unit="uK")
    assert isinstance(result, gc.JointBandPowers) and isinstance(result, gc.BandPowers)
    found |= {f"{name}.{f}": getattr(result, f) for f in f"{FIELDS} {JOINT_FIELDS}".split()}
    found |= {f"{name}.pair_model.{part}": model for part, model in result.pair_model.items()}
    for field in ("names", "fiducial", "values", "errors", "covariance"):
        found[f"{name}.foregrounds.{field}"] = getattr(result.foregrounds, field)
    found[f"{name}.model.pairs"] = model.pairs
    found[f"{name}.mean"] = model.mean
    found[f"{name}.pseudo"] = gc.pseudo_cl(model, *maps.values(), unit="uK")
    found[f"{name}.simulated"] = gc.simulate(model, 2, seed=1)
    found[f"{name}.at_mean"] = gc.estimate(model, model.mean).values
found["attributes"] = [
    instruments["low"].frequency_ghz,
    np.sum(instruments["low"].transfer),
    np.sum(instruments["middle"].bandpass[1]),
    np.sum(instruments["middle"].noise_spectrum),
]
np.savez(sys.argv[1], **found)
