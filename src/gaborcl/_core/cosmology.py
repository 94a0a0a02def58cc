"""Theory spectra from CAMB."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gaborcl._errors import InputError
from gaborcl._types import Floats

# The paper gives no amplitudes, so its two models have one near COBE's, and no reionisation.
_PAPER = {"As": 2.5e-9, "mnu": 0.0, "Reion.Reionization": False, "NonLinear": "NonLinear_none"}
MODELS: dict[str, dict[str, Any]] = {
    "scdm": {**_PAPER, "H0": 50.0, "ombh2": 0.0125, "omch2": 0.2375, "ns": 1.0},
    "boomerang": {**_PAPER, "H0": 70.0, "ombh2": 0.03, "omch2": 0.117, "ns": 0.975},
    # The best fit to TT, TE, EE, low E and lensing.
    "planck2018": {
        "H0": 67.32117,
        "ombh2": 0.0223828,
        "omch2": 0.1201075,
        "tau": 0.05430842,
        "As": 2.100549e-9,
        "ns": 0.9660499,
        "mnu": 0.06,
    },
}

# Lensing draws power from beyond the last multipole that is wanted.
_LENSING_MARGIN = 300


def camb_spectrum(parameters: Mapping[str, Any], lmax: int) -> Floats:
    """The lensed TT C_ℓ in µK², (lmax + 1,), for arguments of `camb.set_params`."""
    import camb

    try:
        settings = camb.set_params(
            **{**parameters, "lmax": max(lmax + _LENSING_MARGIN, parameters.get("lmax", 0))}
        )
        spectra = camb.get_results(settings).get_cmb_power_spectra(
            lmax=lmax, CMB_unit="muK", raw_cl=True, spectra=["total"]
        )
    except (camb.CAMBError, ValueError, TypeError, AttributeError) as error:
        cause = " ".join(str(error).split()).rstrip(".")
        raise InputError(
            f"spectrum.camb: CAMB says: {cause}. Give arguments of camb.set_params, such as H0, "
            "ombh2, omch2, As and ns."
        ) from None
    return np.asarray(spectra["total"][:, 0])
