"""Power spectra from files."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gaborcl._errors import InputError, log
from gaborcl._io import units
from gaborcl._io.columns import find_columns, list_columns
from gaborcl._io.fits_file import keyword
from gaborcl._io.multipole_file import MultipoleFile, open_multipoles
from gaborcl._io.spectrum_checks import check_level, likely_kind, looks_like_ee, physical
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.fields import SPECTRA
from gaborcl._types import Floats

_UNIT_SUFFIX = "([muµμ]*k[2²])?"
_FAINT_UK2 = 200
_UNIT_CHOICES = "uK2, mK2, K2 or dimensionless"
# HEALPix calls E the gradient and B the curl.
_ALIASES = {
    "TT": "t|temperature|[cd](l|ell)",
    "EE": "gradient",
    "BB": "curl",
    "TE": "gt|tg",
    "TB": "ct|tc",
    "EB": "cg|gc",
}
_LENSING = "([cd](l|ell)?)?([te]?(p|phi|d){1,2}|(p|phi|d)[te])"


def read_spectrum(
    path: Path,
    *,
    lmax: int | None,
    kind: str | None,
    unit: str | None,
    stokes: str = "I",
    hdu: str | int | None = None,
    column: str | int | Mapping[str, str | int] | None = None,
    first_ell: int | None = None,
    check: bool = True,
    key: str = "spectrum.",
) -> Floats:
    """C_ℓ in µK², (spectra, ℓ), from ℓ = 0 to `lmax` or beyond, with zero at ℓ = 0 and 1.

    `kind` (dl or cl) and `unit` may be None if the file states them. With `check`, they must
    agree with the file's header and give a spectrum not absurdly far from the CMB's.
    """
    configured_columns = {"TT": column} if isinstance(column, str | int) else dict(column or {})
    file = open_multipoles(path, key=key, hdu=hdu, columns=list(configured_columns.values()))
    columns = (
        _temperature(file, configured_columns)
        if stokes == "I"
        else _polarised(file, configured_columns, stokes)
    )
    values = file.by_multipole(
        list(columns.values()),
        lmax=lmax,
        first_ell=first_ell,
        starts_at_zero=lambda values: (np.abs(values[:3]) > 0).tolist() == [False, False, True],
    )
    values[:, :2] = 0
    factor = np.maximum(dl_per_cl(values.shape[1] - 1), 1e-3)
    kinds = {name: _kind(file, n, kind, check=check) for name, n in columns.items()}
    cl = {
        name: row
        * _unit_factor(file, n, unit, check=check)
        / (factor if kinds[name] == "dl" else 1)
        for (name, n), row in zip(columns.items(), values, strict=True)
    }
    if check and not configured_columns:
        _check_healpy_names(file, cl, factor)
    cure = f"Give a theory spectrum, not a measured one, and check {key}column."
    spectra = physical(cl, stokes, lmax or values.shape[1], file.label, cure)
    if check:
        if not configured_columns and not any(file.table.names):
            _check_first(file, cl["TT"] * factor)
        read_as = next(iter(kinds.values()))
        if (likely := likely_kind(cl, read_as)) != read_as:
            raise InputError(
                f"Read as {read_as}, {file.label} is far steeper than the CMB; read as {likely} it "
                f"looks like it. Set {key}kind to {likely}, {_check_off(key)}."
            )
        check_level(cl, file.label, f"Correct {key}unit and {key}kind, {_check_off(key)}.")
    return spectra


def _check_first(file: MultipoleFile, dl: Floats) -> None:
    """Of unnamed columns the first was read as TT, which it is not if it is as faint as EE."""
    sizes = np.nan_to_num(np.abs(file.table.values)).max(axis=1)
    if dl.max() < _FAINT_UK2 and sizes.max() > 30 * sizes[0]:
        raise InputError(
            f"{file.label} has unnamed columns, and the first is too faint to be TT. Set "
            f"{file.key}column."
        )


def _check_healpy_names(file: MultipoleFile, cl: Mapping[str, Floats], factor: Floats) -> None:
    """healpy names columns by their position, so its TEMPERATURE may be EE, and so on down."""
    names = [name.upper() for name in file.table.names]
    if names[:2] != ["TEMPERATURE", "GRADIENT"]:
        return
    dl = cl["TT"] * factor
    # The sets that start with TT have four spectra or six. Anything fainter has the wrong unit.
    is_odd = len(names) < 4 and 0.1 < dl.max() < _FAINT_UK2
    if is_odd or looks_like_ee(dl):
        raise InputError(
            f"{file.label} has a TEMPERATURE that is too faint to be TT. healpy names columns by "
            f"their position, whatever they hold. Set {file.key}column like {{EE: 0, BB: 1}}, "
            f"from: {list_columns(file.table.names)}."
        )


def _check_off(key: str) -> str:
    return f"or set {key}check to false if it is meant"


def _pattern(name: str) -> str:
    return f"(([cd](l|ell)?)?{name.lower()}([cd](l|ell))?|{_ALIASES[name]}){_UNIT_SUFFIX}"


def _temperature(
    file: MultipoleFile, configured_columns: Mapping[str, str | int]
) -> dict[str, int]:
    chosen = file.choose(configured_columns.get("TT"), _pattern("TT"))
    name = file.table.names[chosen]
    if find_columns([name], "|".join(_pattern(other) for other in _ALIASES if other != "TT")):
        log.warning(
            "%s: column %s is read as temperature. See %scolumn.", file.label, name, file.key
        )
    return {"TT": chosen}


def _contradicts_names(file: MultipoleFile, configured_columns: Mapping[str, str | int]) -> bool:
    """Whether the user takes a spectrum from a column that healpy named for another."""
    for name, wanted in configured_columns.items():
        column = file.table.names[file.choose(wanted, "")]
        others = "|".join(alias for other, alias in _ALIASES.items() if other != name)
        if find_columns([column], others) and find_columns(file.table.names, "gradient"):
            return True
    return False


def _polarised(
    file: MultipoleFile, configured_columns: Mapping[str, str | int], stokes: str
) -> dict[str, int]:
    """The column of each spectrum that the file has. TT, if there, serves to check the others."""
    names, key = file.table.names, file.key
    if keyword(file.keywords, "POLNORM") not in ("", "CMBFAST"):
        raise InputError(
            f"{file.label} has POLNORM = {file.keywords['POLNORM']}. Convert it to CMBFAST's "
            "normalisation, which CAMB and CLASS use."
        )
    columns, names_hold = {}, not _contradicts_names(file, configured_columns)
    for name in dict.fromkeys(["TT", *SPECTRA[stokes]]):
        found = find_columns(names, _pattern(name)) if names_hold else []
        if name in configured_columns or len(found) == 1 or (found and name in SPECTRA[stokes]):
            columns[name] = file.choose(configured_columns.get(name), _pattern(name))
    # BB is often left out as zero, but it may be a column whose name is not understood.
    needed = ["EE"] if stokes == "QU" else ["TT", "EE", *([] if configured_columns else ["TE"])]
    known = "|".join([*map(_pattern, _ALIASES), _LENSING])
    if not configured_columns and len(find_columns(names, known)) < len(names):
        needed.append("BB")
    lacking = [name for name in needed if name not in columns]
    if lacking or len(set(columns.values())) < len(columns):
        problem = f"no column named {lacking[0]}" if lacking else "one column for two spectra"
        raise InputError(
            f"{file.label} has {problem}, and codes differ in their order. Set {key}column like "
            f"{{TT: 0, EE: 1, BB: 2, TE: 3}}, from: {list_columns(names)}."
        )
    if absent := [name for name in ("TE", "BB") if name in SPECTRA[stokes] and name not in columns]:
        log.warning("%s gives no %s, which is taken as zero.", file.label, " or ".join(absent))
    return columns


def _kind(file: MultipoleFile, column: int, configured_kind: str | None, *, check: bool) -> str:
    stated = None
    # A formula outranks the column's name, since D_ℓ is often loosely called C_ℓ.
    if re.search(r"(l|ℓ)\W*\(\W*(l|ell|ℓ) ?\+ ?1\).*2\W*(pi|π)", file.table.notes.lower()):
        stated = "dl"
    else:
        for kind in ("dl", "cl"):
            if find_columns(
                [file.table.names[column]],
                f"([teb]{{2}})?{kind[0]}(l|ell)([teb]{{2}})?{_UNIT_SUFFIX}",
            ):
                stated = kind
    if check and configured_kind and stated and configured_kind != stated:
        raise InputError(
            f"The header of {file.label} says {stated}, but {file.key}kind is {configured_kind}. "
            f"Correct the key, {_check_off(file.key)}."
        )
    if settled := configured_kind or stated:
        return settled
    raise InputError(
        f"{file.label} does not say whether it holds C_ℓ or D_ℓ = ℓ(ℓ+1)C_ℓ/2π. "
        f"Set {file.key}kind to cl or dl (CAMB and Planck text files hold dl, in uK2)."
    )


def _unit_factor(
    file: MultipoleFile, column: int, configured_unit: str | None, *, check: bool
) -> float:
    for text in (file.table.units[column], keyword(file.keywords, "TEMPTYPE")):
        if check and units.needs_frequency(text):
            raise InputError(
                f"{file.label} is in {text} units. Convert it to thermodynamic temperature, "
                f"{_check_off(file.key)}."
            )
    stated = units.microkelvin_power(file.table.units[column])
    if not stated:
        words = re.split(r"[\s,;:=]+", re.sub(r"(?i)(mu|micro|milli) +K", r"\1K", file.table.notes))
        words.append(file.table.names[column].rpartition("_")[2])
        found = {units.microkelvin_squared(word.strip("\"'.")) for word in words} - {None}
        stated = found.pop() if len(found) == 1 else None
    if configured_unit is None:
        if stated:
            return stated
        raise InputError(
            f"{file.label} does not state its unit. Set {file.key}unit to {_UNIT_CHOICES}."
        )
    factor = units.microkelvin_power(configured_unit)
    if not factor:
        raise InputError(f"{file.key}unit is {configured_unit!r}. Use {_UNIT_CHOICES}.")
    if check and stated and stated != factor:
        raise InputError(
            f"The header of {file.label} states a unit of {stated:g} µK², but {file.key}unit is "
            f"{configured_unit}. Remove the key, {_check_off(file.key)}."
        )
    return factor
