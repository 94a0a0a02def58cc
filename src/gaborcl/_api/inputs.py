"""Spectra from CAMB, and the workflow's readers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from gaborcl._api.arrays import check_choice, checked_lmax
from gaborcl._errors import InputError
from gaborcl._io import maps, spectra
from gaborcl._io.map_file import MapFile
from gaborcl._survey.cosmology import MODELS, camb_spectra
from gaborcl._survey.fields import SPECTRA, Stokes
from gaborcl._types import Floats


def _rows(values: Floats) -> Floats:
    """Temperature alone has no axis of spectra or of Stokes parameters."""
    return np.asarray(values[0] if len(values) == 1 else values)


def theory_spectrum(
    name: str, lmax: int, *, stokes: Stokes = "I", r: float = 0.0, lensing: float = 1.0
) -> Floats:
    """CAMB's C_ℓ in µK² for ℓ = 0 to `lmax`, of `scdm`, `boomerang` or `planck2018`.

    It is TT alone for `I`, the rows EE, BB, EB for `QU`, and TT, TE, EE, BB, TB, EB for `IQU`.
    `r` is the tensor-to-scalar ratio, and `lensing` the fraction of the lensing BB that is left.
    """
    if name not in MODELS:
        raise InputError(f"There is no model {name!r}. Choose one of: {', '.join(MODELS)}.")
    check_choice("stokes", stokes, SPECTRA)
    if not (0 <= r < np.inf and 0 <= lensing < np.inf):
        raise InputError(f"r is {r} and lensing is {lensing}. Give each as 0 or more.")
    return _rows(camb_spectra(MODELS[name], checked_lmax(lmax), stokes, r=r, lensing=lensing))


def read_spectrum(
    path: str | Path,
    *,
    stokes: Stokes = "I",
    kind: Literal["dl", "cl"] | None = None,
    unit: str | None = None,
    lmax: int | None = None,
    column: str | int | Mapping[str, str | int] | None = None,
    hdu: str | int | None = None,
    first_ell: int | None = None,
    check: bool = True,
) -> Floats:
    """C_ℓ in µK² from a file, shaped as by `theory_spectrum`, to `lmax` or to the file's end.

    The other arguments are the keys of `spectrum` in the config.
    """
    check_choice("stokes", stokes, SPECTRA)
    if kind is not None:
        check_choice("kind", kind, ("dl", "cl"))
    if isinstance(column, Mapping):
        for name in (column := {name.upper(): one for name, one in column.items()}):
            check_choice("A name in column", name, SPECTRA["IQU"])
    cl = spectra.read_spectrum(
        Path(path).expanduser(),
        lmax=None if lmax is None else checked_lmax(lmax),
        kind=kind,
        unit=unit and str(unit),
        stokes=stokes,
        hdu=hdu,
        column=column,
        first_ell=first_ell,
        check=check,
        key="",
    )
    return _rows(cl[:, : lmax and lmax + 1])


def read_map(
    path: str | Path,
    *,
    stokes: Stokes = "I",
    unit: str | None = None,
    column: str | int | Sequence[str | int] | None = None,
    hdu: str | int | None = None,
    ordering: Literal["ring", "nested"] | None = None,
    convention: Literal["cosmo", "iau"] | None = None,
) -> Floats:
    """A whole map in µK and the COSMO convention, with NaN where it has no data.

    It is (pixels,) in RING order, or (rows, columns) as a CAR file has them. Unless `stokes` is
    `I`, an axis of Stokes parameters comes first. The other arguments describe the file, as the
    keys of `map` in the config do.
    """
    check_choice("stokes", stokes, SPECTRA)
    if ordering is not None:
        check_choice("ordering", ordering, ("ring", "nested"))
    if convention is not None:
        check_choice("convention", convention, ("cosmo", "iau"))
    file = MapFile(
        Path(path).expanduser(), "", column, ordering, unit and str(unit), hdu, convention, stokes
    )
    if not (image := file.image):
        return _rows(maps.read_sky([file], np.arange(file.geometry.count)))
    pixels = image.pixels_of(np.arange(image.size))
    places = np.argsort(pixels, kind="stable")[np.count_nonzero(pixels < 0) :]
    values = np.full((len(stokes), image.size), np.nan)
    values[:, places] = maps.read_sky([file], pixels[places])
    return _rows(values.reshape(-1, *image.shape))
