"""Write the maps of the tutorial's last step: three frequencies, each in four splits.

    python workflow/studies/make_splits.py

They hold the CMB with r = 0, dust, and noise that is worse than the tutorial's config expects. The
150 GHz channel is also turned by 0.7°. With --pick-up, two of its splits share a false signal.
"""

import argparse
from pathlib import Path

import ducc0
import numpy as np
from astropy.io import fits

import gaborcl

NSIDE, LMAX, SPLITS = 128, 383, 4
# Each channel's frequency in GHz, beam in arcmin, depth in µK·arcmin and angle in degrees.
CHANNELS = {"f095": (95, 70, 3.0, 0.0), "f150": (150, 60, 3.0, 0.7), "f280": (280, 50, 15.0, 0.0)}
KNEE, PIXEL_ARCMIN = 60, np.degrees(np.sqrt(np.pi / 3) / NSIDE) * 60
ELL = np.arange(LMAX + 1.0).clip(min=1)
ELL_OF_MODE = np.concatenate([np.arange(m, LMAX + 1) for m in range(LMAX + 1)])
rng = np.random.default_rng(1)


def drawn(ee, bb):
    """The coefficients of E and of B."""
    unit = rng.normal(size=(2, len(ELL_OF_MODE), 2)) @ [1, 1j] / np.sqrt(2)
    unit[:, : LMAX + 1] = np.sqrt(2) * unit[:, : LMAX + 1].real
    return unit * np.sqrt([ee, bb])[:, ELL_OF_MODE] * (ELL_OF_MODE >= 2)


def on_pixels(alm):
    """Q + iU."""
    rings = ducc0.healpix.Healpix_Base(NSIDE, "RING").sht_info()
    q, u = ducc0.sht.synthesis(alm=alm, lmax=LMAX, spin=2, **rings)
    return q + 1j * u


def greybody(ghz):
    """The dust's thermodynamic temperature, in any unit."""
    x = 0.04799 * ghz
    return ghz**2.54 / np.expm1(x / 20) * (np.sinh(x / 5.451) / x) ** 2


def noise(depth):
    """White, and rising as ℓ⁻³ below the knee."""
    white = rng.normal(size=(12 * NSIDE**2, 2)) @ [1, 1j] * depth / PIXEL_ARCMIN
    rising = np.radians(depth / 60) ** 2 * (KNEE / ELL.clip(min=10)) ** 3
    return white + on_pixels(drawn(rising, rising))


def write(path, polarisation):
    parts = {"Q": polarisation.real, "U": polarisation.imag}
    columns = [fits.Column(name, "E", "uK", array=values) for name, values in parts.items()]
    table = fits.BinTableHDU.from_columns(columns)
    table.header.update(PIXTYPE="HEALPIX", ORDERING="RING", NSIDE=NSIDE, POLCCONV="COSMO")
    table.writeto(path, overwrite=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pick-up", action="store_true")
    has_pick_up = parser.parse_args().pick_up
    Path("splits").mkdir(exist_ok=True)
    ee, bb, _ = gaborcl.theory_spectrum("planck2018", LMAX, stokes="QU")
    power_law = (ELL / 80) ** -0.4 * 2 * np.pi / (ELL * (ELL + 1))
    cmb, dust = drawn(ee, bb), drawn(20 * power_law, 10 * power_law)
    pick_up = has_pick_up * on_pixels(drawn(0.02 * power_law, 0.02 * power_law))
    for name, (ghz, fwhm_arcmin, depth, angle_deg) in CHANNELS.items():
        sigma = np.radians(fwhm_arcmin / 60) / np.sqrt(8 * np.log(2))
        beam = np.exp(-(ELL * (ELL + 1) - 4) * sigma**2 / 2)[ELL_OF_MODE]
        sky = on_pixels(beam * (cmb + dust * greybody(ghz) / greybody(353)))
        sky *= np.exp(2j * np.radians(angle_deg))
        for split in range(SPLITS):
            shared = pick_up * (name == "f150" and split < 2)
            write(f"splits/{name}_{split}.fits", sky + shared + noise(depth * np.sqrt(SPLITS)))
