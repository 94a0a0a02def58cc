"""A program written against release 0.1.0, with every public name and argument.

Never edit it to make a test pass. It writes what it found to the .npz file that it is given.
"""

import sys

import numpy as np

import gaborcl as gc

NSIDE, LMAX = 16, 32
FIELDS = "lmin lmax ell_eff values errors covariance windows expected chi2 dof probability"

index = np.arange(12 * NSIDE**2)
first, second = 30 * np.sin(0.01 * index**1.5), 30 * np.cos(0.02 * index**1.4)
cl = np.r_[0, 0, 3000 / np.arange(2, LMAX + 1) ** 2]
found = {"theory": gc.theory_spectrum(name="scdm", lmax=LMAX)}

plain = gc.Instrument(nside=NSIDE, ordering="ring", beam=180, pixel_window=False, noise_rms=10)
full = gc.Instrument(
    nside=NSIDE,
    ordering="nested",
    beam=np.exp(-3e-4 * np.arange(LMAX + 1) ** 2),
    pixel_window=True,
    noise_rms=10 + index % 3,
    mask=index % 700 > 5,
    taper_deg=10,
)
windows = [
    gc.Gaussian(fwhm_deg=50, radius_deg=61),
    gc.TopHat(radius_deg=60, taper_deg=30),
    gc.Tabulated(theta_deg=(0, 30, 60), weight=(1, 0.6, 0)),
    gc.Adaptive(radius_deg=50),
]
patches = [gc.Patch(lon=40 * i, lat=90 - 30 * i, window=w) for i, w in enumerate(windows)]
bins, ells = gc.Bins(edges=(2, 17, 33), shape="template"), [4, 9, 14, 19, 24, 29]
models = {
    "pair": gc.build_model(patches[:2], plain, bins, cl=cl, inputs=ells, remove_dipole=False),
    "cross": gc.build_model(
        patches=patches[2], instrument=full, bins=bins, cl=cl, inputs=ells, cross=plain
    ),
    "adaptive": gc.build_model(patches[3], plain, gc.Bins(edges=(2, 17, 33)), cl=cl, inputs=6),
}
for name, model in models.items():
    assert isinstance(model, gc.PatchModel)
    pseudo = gc.pseudo_cl(model, *[first, second][: 1 + (name == "cross")], unit="uK")
    found |= {
        f"{name}.ells": model.ells,
        f"{name}.mean": model.mean,
        f"{name}.covariance": model.covariance(),
        f"{name}.pseudo": pseudo,
        f"{name}.simulated": gc.simulate(model=model, realisations=3, seed=1),
    }
    for estimator in ("gls", "likelihood"):
        result = gc.estimate(model=model, pseudo=model.mean, estimator=estimator)
        assert isinstance(result, gc.BandPowers) and result.converged
        found |= {f"{name}.{estimator}.{f}": getattr(result, f) for f in FIELDS.split()}
found["pair.between"] = models["pair"].covariance(first=0, second=1)
found["default"] = gc.estimate(models["pair"], found["pair.simulated"][0]).values
found["attributes"] = [
    *(patches[1].lon, patches[1].lat, patches[1].window.radius_deg, windows[1].taper_deg),
    *(windows[0].fwhm_deg, windows[0].radius_deg, windows[3].radius_deg),
    *(*windows[2].theta_deg, *windows[2].weight, *bins.edges, bins.shape == "template"),
    *(full.nside, full.ordering == "nested", full.pixel_window, full.taper_deg),
    *(plain.beam, plain.noise_rms, plain.mask),
]
try:
    gc.Instrument(nside=17, ordering="ring")
except gc.InputError as error:
    found["refused"] = isinstance(error, ValueError)
np.savez(sys.argv[1], **found)
