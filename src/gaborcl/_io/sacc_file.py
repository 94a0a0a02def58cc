"""Band powers in the SACC format, for cosmological likelihood codes."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gaborcl._core.bands import dl_per_cl
from gaborcl._core.estimate import BandPowers
from gaborcl._io.store import FORMAT_VERSION, atomic


def write_sacc(path: Path, result: BandPowers, *, cross: bool, metadata: Mapping[str, str]) -> None:
    """Write the values (D, in µK²), their covariance, and windows that take C_ℓ in µK² to them."""
    import sacc

    ell = np.arange(result.windows.shape[1])
    tracers = ["map", "cross_map"] if cross else ["map"]
    file = sacc.Sacc()
    for name in tracers:
        # The band powers are free of the beam already.
        file.add_tracer(
            "Map",
            name,
            quantity="cmb_temperature",
            spin=0,
            ell=ell,
            beam=np.ones(len(ell)),
            map_unit="uK_CMB",
        )
    windows = sacc.BandpowerWindow(ell, (result.windows * dl_per_cl(ell[-1])).T)
    file.add_ell_cl("cl_00", tracers[0], tracers[-1], result.ell_eff, result.values, window=windows)
    file.add_covariance(result.covariance)
    file.metadata.update(metadata, format_version=FORMAT_VERSION, values="l(l+1)C_l/2pi, uK^2")
    with atomic(path) as partial:
        file.save_fits(str(partial), overwrite=True)
