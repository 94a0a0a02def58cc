"""The spectrum of noise: N_ℓ over its white level."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gaborcl._errors import InputError
from gaborcl._io import units
from gaborcl._io.by_spin import spin_columns, wanted_columns
from gaborcl._io.multipole_file import open_multipoles
from gaborcl._types import Floats

_SYMBOL = "ratio|noise|n(l|ell)?"
# A ratio that stays below this never comes near the white level. An N_ℓ in µK² is far below it.
_LEAST_PEAK = 0.5
_DIVIDE = "Divide N_ℓ by its white level, so that it is 1 where the noise is white."


def read_noise_spectrum(
    path: Path,
    *,
    lmax: int,
    stokes: str = "I",
    hdu: str | int | None = None,
    column: str | int | Sequence[str | int] | None = None,
    first_ell: int | None = None,
    key: str = "noise.spectrum.",
) -> Floats:
    """The ratio for spin 0 and spin 2, (2, ℓ), from ℓ = 0 to `lmax` or beyond.

    ℓ = 0 and 1 have that of ℓ = 2.
    """
    wanted = wanted_columns(column)
    file = open_multipoles(path, key=key, hdu=hdu, columns=wanted)
    chosen = spin_columns(file, wanted, stokes, symbol=_SYMBOL, what="noise")
    for unit in (file.table.units[number] for number in chosen):
        if units.parse(unit) and unit.lower() != "dimensionless":
            raise InputError(f"{file.label} is in {unit}. {_DIVIDE}")
    ratio = file.by_multipole(
        chosen, lmax=lmax, first_ell=first_ell, starts_at_zero=lambda _: False
    )
    return checked_ratio(ratio, file.label)


def checked_ratio(ratio: Floats, name: str) -> Floats:
    """N_ℓ over the white level (2, ℓ), in which ℓ = 0 and 1 are given the value of ℓ = 2."""
    ratio[:, :2] = ratio[:, 2:3]
    if (ratio <= 0).any():
        row, ell = np.argwhere(ratio <= 0)[0]
        raise InputError(
            f"{name} is {ratio[row, ell]:g} at ℓ = {max(ell, 2)}, but noise has power at "
            "every ℓ. Give values above 0, with the white part included."
        )
    if (peak := ratio.max(axis=1).min()) < _LEAST_PEAK:
        raise InputError(f"{name} is at most {peak:.3g}. {_DIVIDE}")
    return ratio
