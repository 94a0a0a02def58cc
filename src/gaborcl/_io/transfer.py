"""Transfer functions: the fraction F_ℓ of the signal's power that an isotropic filter leaves."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io.columns import find_columns, list_columns
from gaborcl._io.multipole_file import MultipoleFile, open_multipoles
from gaborcl._types import Floats

_PREFIX = "(transfer|tf|[ft](l|ell)?)?"
_TEMPERATURE = f"{_PREFIX}(tt?|temperature)|transfer|tf|[ft](l|ell)"
_POLARISATION = f"{_PREFIX}(ee?|p|pol|polari[sz]ation|gradient)"
_B_MODES = f"{_PREFIX}(bb?|curl)"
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
    given = [column] if isinstance(column, str | int) else list(column or [])
    file = open_multipoles(path, key=key, hdu=hdu, columns=given)
    chosen = [file.choose(one, "") for one in given] or _by_name(file, stokes)
    names = [file.table.names[number] for number in chosen]
    if amplitudes := find_columns(names, _AMPLITUDE):
        raise InputError(
            f"{file.label} holds {names[amplitudes[0]]}, an amplitude. Give its square, the "
            "fraction of the power."
        )
    fraction = file.by_multipole(
        [chosen[0], chosen[-1]], lmax=lmax, first_ell=first_ell, starts_at_zero=lambda _: False
    )
    return checked_transfer(fraction, file.label)


def _notice_other_field(file: MultipoleFile, name: str, stokes: str) -> None:
    """Say so if a column that is named for one field serves another."""
    of_temperature = find_columns([name], f"{_PREFIX}tt|temperature")
    of_polarisation = find_columns([name], f"{_POLARISATION}|{_B_MODES}")
    if (of_temperature and "Q" in stokes) or (of_polarisation and "I" in stokes):
        log.warning(
            "%s: column %s is read as the filter of %s. See %scolumn.",
            *(file.label, name, ", ".join(stokes), file.key),
        )


def _by_name(file: MultipoleFile, stokes: str) -> list[int]:
    names, values = file.table.names, file.table.values
    if stokes == "I" or len(names) == 1:
        chosen = file.choose(None, _TEMPERATURE)
        _notice_other_field(file, names[chosen], stokes)
        return [chosen]
    e_modes, b_modes = find_columns(names, _POLARISATION), find_columns(names, _B_MODES)
    if len(e_modes) != 1:
        problem = "has no column that is plainly that of Q and U"
    elif not np.allclose(values[b_modes], values[e_modes], rtol=1e-3, equal_nan=True):
        problem = "differs between E and B, but one function serves both"
    else:
        return [file.choose(None, _TEMPERATURE), *e_modes] if "I" in stokes else e_modes
    raise InputError(
        f"{file.label} {problem}. Set {file.key}column to one for all, or to two, for temperature "
        f"and polarisation, from: {list_columns(names)}."
    )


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


def filter_amplitude(fraction: Floats, lmax: int) -> Floats:
    """√F_ℓ, which multiplies the beam: (rows, lmax + 1). Past its end, F_ℓ keeps its last value."""
    ell = np.minimum(np.arange(lmax + 1), fraction.shape[1] - 1)
    return np.asarray(np.sqrt(fraction[:, ell].clip(min=_FLOOR)))
