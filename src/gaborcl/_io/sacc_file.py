"""Band powers in the SACC format, for cosmological likelihood codes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.results import BandPowers
from gaborcl._io.store import FORMAT_VERSION, atomic
from gaborcl._survey.bands import dl_per_cl
from gaborcl._types import Floats

_QUANTITIES = {"dl": "l(l+1)C_l/2pi, uK^2", "cl": "C_l, uK^2"}
_LEAKAGE = (
    "Windows hold only each spectrum's own response. What the others leak in, at the configured "
    "spectra, was subtracted from each value and is its tag 'leakage'."
)


def _add_tracer(file: Any, name: str, spin: int, ell: Floats, frequency_ghz: float | None) -> None:
    common = {
        "quantity": "cmb_polarization" if spin else "cmb_temperature",
        "spin": spin,
        "ell": ell,
        # The band powers are free of the beam already.
        "beam": np.ones(len(ell)),
        "map_unit": "uK_CMB",
    }
    if frequency_ghz is None:
        file.add_tracer("Map", name, **common)
    else:
        # One frequency, with neighbours of no weight because BBPower takes their spacing.
        nu = frequency_ghz * np.array([0.999, 1, 1.001])
        file.add_tracer("NuMap", name, nu=nu, bandpass=np.array([0.0, 1.0, 0.0]), **common)


def write_sacc(
    path: Path,
    result: BandPowers,
    cl: Floats,
    *,
    cross: bool,
    metadata: Mapping[str, str],
    quantity: Literal["dl", "cl"] | None = None,
    frequency_ghz: float | None = None,
) -> None:
    """Write the values, their covariance and their windows, all in `quantity`.

    With no `quantity`, the values are D and the windows act on C_ℓ. A SACC window sees one
    spectrum, so the leakage from the others is subtracted, for the configured `cl`.
    """
    import sacc

    names, factor = list(dict.fromkeys(result.spectrum.tolist())), dl_per_cl(cl.shape[1] - 1)
    own = result.spectrum[:, None] == np.array(names)
    blocks = result.windows.reshape(len(own), *cl.shape)
    leakage = np.einsum("bsl,sl,bs->b", blocks, cl * factor, ~own)
    if (worst := np.abs(leakage / result.errors).max()) > 1:
        log.warning(
            "%s cannot hold the leakage between spectra, so up to %.1f σ of it was subtracted for "
            "the configured spectrum. Far from that, use bandpowers.npz or the Cobaya likelihood.",
            path.name,
            worst,
        )
    # Codes cut on ℓ, and BBPower needs the same bins left in every spectrum.
    centres = (result.lmin + result.lmax) / 2 if quantity else result.ell_eff
    scale = 2 * np.pi / (centres * (centres + 1)) if quantity == "cl" else np.ones(len(own))
    windows = blocks[own] * scale[:, None] * (1 if quantity == "dl" else factor)
    # MFLike evaluates power laws at the windows' multipoles.
    ell = np.arange(2 if quantity else 0, len(factor))
    file = sacc.Sacc()
    for name, bins in zip(names, own.T, strict=True):
        tracers = []
        for field, source in zip(name, ("map", "cross_map" if cross else "map"), strict=True):
            spin = 0 if field == "T" else 2
            tracers.append(f"{source}_s{spin}" if quantity or spin else source)
            if tracers[-1] not in file.tracers:
                _add_tracer(file, tracers[-1], spin, ell, frequency_ghz)
        window = sacc.BandpowerWindow(ell, windows[bins][:, ell].T)
        for index, b in enumerate(np.flatnonzero(bins)):
            file.add_data_point(
                f"cl_{name.lower().replace('t', '0')}",
                tuple(tracers),
                (result.values[b] - leakage[b]) * scale[b],
                ell=centres[b],
                window=window,
                window_ind=index,
                **({"leakage": leakage[b] * scale[b]} if len(names) > 1 else {}),
            )
    file.add_covariance(result.covariance * np.outer(scale, scale))
    file.metadata.update(
        metadata,
        format_version=FORMAT_VERSION,
        values=_QUANTITIES[quantity or "dl"],
        windows_act_on=_QUANTITIES[quantity or "cl"],
        **({"leakage": _LEAKAGE} if len(names) > 1 else {}),
    )
    with atomic(path) as partial:
        file.save_fits(str(partial), overwrite=True)
