"""Band powers in the SACC format, for cosmological likelihood codes."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.results import BandPowers
from gaborcl._io.store import FORMAT_VERSION, atomic
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.fields import SPECTRA
from gaborcl._types import Floats, Ints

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


@dataclass(frozen=True)
class _Points:
    """Band powers D with `windows` (bins, ℓ) on the D_ℓ of their own `spectrum` alone.

    `leakage`, from the other spectra, has been subtracted from the `values`.
    """

    spectrum: Ints
    centres: Floats
    values: Floats
    leakage: Floats
    windows: Floats
    covariance: Floats

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.spectrum.tolist()))


def _in_usual_order(name: str) -> str:
    """TE for ET, and so on."""
    return "".join(sorted(name, key="TEB".index))


def _points(result: BandPowers, cl: Floats, centres: Floats) -> _Points:
    """The result's windows may have a block for each of its spectra, or for each row of `cl`."""
    measured = list(dict.fromkeys(result.spectrum.tolist()))
    usual = [name for name in SPECTRA["IQU"] if name in map(_in_usual_order, measured)]
    blocks = result.windows.reshape(len(centres), -1, cl.shape[1])
    if blocks.shape[1] == len(measured):
        own = result.spectrum[:, None] == np.array(measured)
        cl = cl[[usual.index(_in_usual_order(name)) for name in measured]]
    else:
        own = np.array([_in_usual_order(name) for name in result.spectrum])[:, None] == usual
    response = np.einsum("bsl,sl->bs", blocks, cl * dl_per_cl(cl.shape[1] - 1))
    leakage = np.where(own, 0.0, response).sum(axis=1)
    return _Points(
        result.spectrum, centres, result.values - leakage, leakage, blocks[own], result.covariance
    )


def _mean_of_orders(points: _Points) -> _Points:
    """TE and ET as their mean, under the name TE, and so on."""
    usual = np.array([_in_usual_order(name) for name in points.spectrum])
    kept = np.flatnonzero(points.spectrum == usual)
    numbers = np.zeros(len(usual), int)
    for name in points.names:
        bins = np.flatnonzero(points.spectrum == name)
        numbers[bins] = np.arange(len(bins))
    alike = (usual[kept, None] == usual) & (numbers[kept, None] == numbers)
    mean = alike / alike.sum(axis=1, keepdims=True)
    return _Points(
        spectrum=usual[kept],
        centres=mean @ points.centres,
        values=mean @ points.values,
        leakage=mean @ points.leakage,
        windows=mean @ points.windows,
        covariance=mean @ points.covariance @ mean.T,
    )


def _data_type(name: str, quantity: str | None) -> str:
    # MFLike looks for ET under cl_0e, and tells it from TE by the spins of the tracers.
    if quantity == "dl" and name[1] == "T":
        name = name[::-1]
    return f"cl_{name.lower().replace('t', '0')}"


def _description(names: list[str], quantity: str | None, *, cross: bool) -> dict[str, Any]:
    """The metadata that says what the numbers are."""
    said = {
        "format_version": FORMAT_VERSION,
        "values": _QUANTITIES[quantity or "dl"],
        "windows_act_on": _QUANTITIES[quantity or "cl"],
    }
    if len(names) > 1:
        said["leakage"] = _LEAKAGE
    means = [f"{name} and {name[::-1]}" for name in names if name[::-1] not in names]
    if cross and means:
        said["mean_of_orders"] = (
            f"Between the two maps, only the means of {', '.join(means)} are given, each under "
            "the first name."
        )
    return said


def write_sacc(
    path: Path,
    result: BandPowers,
    cl: Floats,
    *,
    cross: bool,
    metadata: Mapping[str, str],
    quantity: Literal["dl", "cl"] | None = None,
    frequency_ghz: float | None = None,
    coadded: bool = False,
) -> None:
    """Write the values, their covariance and their windows, all in `quantity`.

    With no `quantity`, the values are D and the windows act on C_ℓ. A SACC window sees one
    spectrum, so the leakage from the others is subtracted, for the configured `cl`.

    Between two maps, the first letter of a spectrum is of the first map. If the result has no ET,
    its TE is the mean of both orders, and so on. With `coadded`, the two stand as one map.
    """
    import sacc

    # Codes cut on ℓ, and BBPower needs the same bins left in every spectrum.
    points = _points(result, cl, (result.lmin + result.lmax) / 2 if quantity else result.ell_eff)
    if (worst := np.abs(points.leakage / result.errors).max()) > 1:
        log.warning(
            "%s cannot hold the leakage between spectra, so up to %.1f σ of it was subtracted for "
            "the configured spectrum. Far from that, use bandpowers.npz or the Cobaya likelihood.",
            path.name,
            worst,
        )
    if coadded:
        points = _mean_of_orders(points)
    centres, factor = points.centres, dl_per_cl(cl.shape[1] - 1)
    scale = 2 * np.pi / (centres * (centres + 1)) if quantity == "cl" else np.ones(len(centres))
    windows = points.windows * scale[:, None] * (1 if quantity == "dl" else factor)
    # MFLike evaluates power laws at the windows' multipoles.
    ell = np.arange(2 if quantity else 0, len(factor))
    sources = ("map", "cross_map" if cross and not coadded else "map")
    file = sacc.Sacc()

    def tracer(source: str, field: str) -> str:
        spin = 0 if field == "T" else 2
        name = f"{source}_s{spin}" if quantity or spin else source
        if name not in file.tracers:
            _add_tracer(file, name, spin, ell, frequency_ghz)
        return name

    if quantity == "dl":
        # MFLike reads a map's band-pass from its temperature, even if that has no spectrum.
        for source in sources:
            tracer(source, "T")
    for name in points.names:
        bins = np.flatnonzero(points.spectrum == name)
        window = sacc.BandpowerWindow(ell, windows[bins][:, ell].T)
        for index, b in enumerate(bins):
            file.add_data_point(
                _data_type(name, quantity),
                (tracer(sources[0], name[0]), tracer(sources[1], name[1])),
                points.values[b] * scale[b],
                ell=centres[b],
                window=window,
                window_ind=index,
                **({"leakage": points.leakage[b] * scale[b]} if len(points.names) > 1 else {}),
            )
    file.add_covariance(points.covariance * np.outer(scale, scale))
    file.metadata.update(metadata, **_description(points.names, quantity, cross=cross))
    with atomic(path) as partial:
        file.save_fits(str(partial), overwrite=True)
