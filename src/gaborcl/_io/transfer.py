"""Transfer functions: the fraction F_ℓ of the signal's power that an isotropic filter leaves."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io.by_spin import held_to, spin_columns, wanted_columns
from gaborcl._io.columns import find_columns
from gaborcl._io.multipole_file import open_multipoles
from gaborcl._types import Floats

_SYMBOL = "transfer|tf|[ft](l|ell)?"
_AMPLITUDE = "b(l|ell)[tep]*|.*beam[tep]*|amplitude"
# A fraction that was measured on simulations scatters past 0 and 1.
_LEAST, _MOST = -0.01, 1.5
# The bands outside the bins are fitted too, and one with no response at all has no solution.
_FLOOR = 1e-8


def read_transfer(
    path: Path,
    *,
    lmax: int,
    stokes: str = "I",
    hdu: str | int | None = None,
    column: str | int | Sequence[str | int] | None = None,
    first_ell: int | None = None,
    key: str = "transfer.",
) -> Floats:
    """F_ℓ for spin 0 and spin 2, (2, ℓ), from ℓ = 0 to `lmax` or beyond."""
    wanted = wanted_columns(column)
    file = open_multipoles(path, key=key, hdu=hdu, columns=wanted)
    chosen = spin_columns(file, wanted, stokes, symbol=_SYMBOL, what="filter")
    names = [file.table.names[number] for number in chosen]
    if amplitudes := find_columns(names, _AMPLITUDE):
        raise InputError(
            f"{file.label} holds {names[amplitudes[0]]}, an amplitude. Give its square, the "
            "fraction of the power."
        )
    fraction = file.by_multipole(
        chosen, lmax=lmax, first_ell=first_ell, starts_at_zero=lambda _: False
    )
    return checked_transfer(fraction, file.label)


def checked_transfer(fraction: Floats, name: str) -> Floats:
    """F_ℓ (rows, ℓ), known to be a fraction, with that of ℓ = 2 where ℓ = 0 and 1 have none."""
    fraction = np.where(np.isfinite(fraction), fraction, fraction[:, 2:3])
    outside = (fraction < _LEAST) | (fraction > _MOST)
    if outside.any():
        row, ell = np.argwhere(outside)[0]
        raise InputError(
            f"{name} is {fraction[row, ell]:g} at ℓ = {ell}. Give the fraction of the power that "
            "the filter leaves, from 0 to 1."
        )
    return fraction.clip(min=0)


def check_bins_have_signal(fraction: Floats, edges: Sequence[int], name: str) -> None:
    """Refuse a bin in which F_ℓ (rows, ℓ) leaves nothing to measure."""
    for first, stop in pairwise(edges):
        if not fraction[:, first:stop].any(axis=1).all():
            raise InputError(
                f"{name} leaves no signal in the bin from ℓ = {first} to {stop - 1}. Keep the bins "
                "to the multipoles that the filter passes."
            )


def notice_leakage(stokes: str) -> None:
    """Warn of what F_ℓ cannot describe, if a filtered run is polarised."""
    if "Q" in stokes:
        log.warning(
            "A real filter leaks E into B, and transfer leaves that out. For filtered time "
            "streams, BB and r are then biased high, and their errors are too small. Use filter "
            "for those."
        )


def filter_amplitude(fraction: Floats, lmax: int) -> Floats:
    """√F_ℓ, which multiplies the beam: (rows, lmax + 1). Past its end, F_ℓ keeps its last value."""
    return np.asarray(np.sqrt(held_to(fraction, lmax).clip(min=_FLOOR)))
