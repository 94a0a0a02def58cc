"""Beam files."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io.by_spin import wanted_columns
from gaborcl._io.columns import find_columns, has_column, list_columns
from gaborcl._io.multipole_file import MultipoleFile, open_multipoles
from gaborcl._types import Floats

_TEMPERATURE = "b(l|ell)t{0,2}|bt|t|tt|temperature|beam|(int|t)beam|beamt"
_POLARISATION = "(b|bl|bell|beam)?(e|ee|p|pol)|(pol|e|p)beam|polari[sz]ation|gradient"
_START_TOLERANCE = 0.1
_AS_TRANSFER = "give the beam alone, and the square of the filter's part as transfer."


def read_beam(
    path: Path,
    *,
    lmax: int,
    stokes: str = "I",
    hdu: str | int | None = None,
    column: str | int | Sequence[str | int] | None = None,
    first_ell: int | None = None,
    normalise: bool = False,
    key: str = "beam.",
) -> Floats:
    """The amplitude B_ℓ for spin 0 and spin 2, (2, ℓ), from ℓ = 0 to `lmax` or beyond."""
    wanted = wanted_columns(column)
    file = open_multipoles(path, key=key, hdu=hdu, columns=wanted)
    chosen = [file.choose(one, "") for one in wanted] or _by_name(file, stokes)
    columns = [chosen[0], chosen[-1]]
    for name in (file.table.names[n] for n in columns):
        if find_columns([name], "(b(l|ell|eam)[tep]*(2|sq|squared|²))|[teb]{2}2[teb]{2}"):
            raise InputError(f"{file.label} holds {name}. Give its square root, the amplitude.")
    beam = file.by_multipole(
        columns, lmax=lmax, first_ell=first_ell, starts_at_zero=_starts_at_zero
    )
    if normalise and not np.nan_to_num(beam[:, 0]).all():
        raise InputError(
            f"{file.label} has no value at ℓ = 0 for {key}normalise to divide by. Add that row."
        )
    return checked_beam(beam, file.label, normalise=normalise, cure=f"set {key}normalise: true")


def read_beam_modes(
    path: Path,
    modes: Sequence[str | int],
    *,
    lmax: int,
    stokes: str,
    hdu: str | int | None,
    column: str | int | Sequence[str | int] | None,
    first_ell: int | None,
    key: str,
) -> Floats:
    """δB_ℓ/B_ℓ (modes, 2, ℓ) of the columns `modes`, which are in the unit of the beam's."""
    wanted = wanted_columns(column)
    file = open_multipoles(path, key=key, hdu=hdu, columns=wanted)
    beams = [file.choose(one, "") for one in wanted] or _by_name(file, stokes)
    names, label = file.table.names, file.label
    if absent := [mode for mode in modes if not has_column(names, mode)]:
        raise InputError(
            f"{label} has no column {absent[0]}. Choose uncertainties.beam_modes from: "
            f"{list_columns(names)}."
        )
    chosen = [file.choose(mode, "") for mode in modes]
    if set(chosen) & set(beams):
        raise InputError(
            f"uncertainties.beam_modes names the column of {label} that is the beam itself. Remove "
            "that one."
        )
    columns = [beams[0], beams[-1], *chosen]
    read = file.by_multipole(
        columns, lmax=lmax, first_ell=first_ell, starts_at_zero=_starts_at_zero
    )
    beam, changes = np.nan_to_num(read[:2]), np.nan_to_num(read[2:, None])
    return changes / np.where(beam > 0, beam, np.inf)


def checked_beam(
    beam: Floats,
    name: str,
    *,
    normalise: bool = False,
    cure: str = "divide it by its value at ℓ = 0",
) -> Floats:
    """B_ℓ (rows, ℓ), continued flat to ℓ = 0, and known to start near 1 or divided by its start.

    `cure` is how the user can have it so divided.
    """
    beam = beam.copy()
    for ell in (1, 0):
        # Some files hold zeros in place of the monopole and dipole.
        absent = ~np.isfinite(beam[:, ell]) | (beam[:, ell] == 0)
        beam[absent, ell] = beam[absent, ell + 1]
    for row in beam:
        if not normalise and abs(row[0] - 1) <= _START_TOLERANCE:
            continue
        problem = f"{name} starts at {row[0]:g}, but a beam B_ℓ is near 1 at low ℓ."
        # To rescale away a filter would bias every bin.
        if row.max() > (1 + _START_TOLERANCE) * abs(row[0]):
            raise InputError(
                f"{problem} It rises, as if it included a high-pass filter. If it does, "
                f"{_AS_TRANSFER}"
            )
        if row[0] <= 0:
            raise InputError(f"{problem} Check that it is the beam, and not one of its errors.")
        if not normalise:
            raise InputError(
                f"{problem} If it is the beam in a unit of its own, {cure}. If a filter took "
                f"that power, {_AS_TRANSFER}"
            )
    return beam / beam[:, :1] if normalise else beam


def _by_name(file: MultipoleFile, stokes: str) -> list[int]:
    names = file.table.names
    if stokes != "I" and len(names) > 1:
        if len(find_columns(names, _POLARISATION)) != 1:
            raise InputError(
                f"{file.label} has no column that is plainly the beam of Q and U. Set beam.column "
                "to one for all, or to two, for temperature and polarisation, from: "
                f"{list_columns(names)}."
            )
        patterns = [_TEMPERATURE, _POLARISATION] if "I" in stokes else [_POLARISATION]
        return [file.choose(None, pattern) for pattern in patterns]
    chosen = file.choose(None, _TEMPERATURE)
    is_polarised = bool(find_columns([names[chosen]], _POLARISATION))
    if ("I" in stokes and is_polarised) or ("Q" in stokes and not is_polarised):
        log.warning(
            "%s: one column is read as the beam of %s. See beam.column.",
            file.label,
            ", ".join(stokes),
        )
    return [chosen]


def _starts_at_zero(beam: Floats) -> bool:
    """1 − B_ℓ grows as ℓ(ℓ+1), so it triples from the second value to the third."""
    if len(beam) < 3:
        return False
    second, third = 1 - beam[1:3]
    return bool(not beam[:2].any() or (beam[0] == 1 and abs(third - 3 * second) < 0.1 * second))
