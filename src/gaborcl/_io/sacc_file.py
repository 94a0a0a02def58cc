"""Band powers in the SACC format, for cosmological likelihood codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.pairs import PairResult
from gaborcl._io.store import FORMAT_VERSION, atomic
from gaborcl._moments.linalg import outer
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.seds import Passband
from gaborcl._types import Floats, Ints

# The covariance of more band powers than this would take over 1.2 GB.
MOST_DENSE = 12288
_QUANTITIES = {"dl": "l(l+1)C_l/2pi, uK^2", "cl": "C_l, uK^2"}
_LEAKAGE = (
    "Windows hold only each spectrum's own response. What the others leak in, at the configured "
    "spectra, was subtracted from each value and is its tag 'leakage'."
)


def _tracer_name(source: str, spin: int) -> str:
    return f"{source}_s{spin}"


def _add_tracer(file: Any, name: str, spin: int, ell: Floats, passband: Passband | None) -> None:
    common = {
        "quantity": "cmb_polarization" if spin else "cmb_temperature",
        "spin": spin,
        "ell": ell,
        # The band powers are free of the beam already.
        "beam": np.ones(len(ell)),
        "map_unit": "uK_CMB",
    }
    if passband is None:
        file.add_tracer("Map", name, **common)
        return
    nu, weights = passband.frequencies_ghz, passband.weights
    if len(nu) == 1:
        # It gets neighbours of no weight, because BBPower takes their spacing.
        nu, weights = nu * np.array([0.999, 1, 1.001]), np.array([0.0, 1.0, 0.0])
    file.add_tracer("NuMap", name, nu=nu, bandpass=weights, **common)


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

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(self.spectrum.tolist()))

    def scale(self, quantity: str | None) -> Floats:
        """The factors from D to the `quantity`."""
        if quantity == "cl":
            return np.asarray(2 * np.pi / (self.centres * (self.centres + 1)))
        return np.ones(len(self.centres))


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
    values = result.values - leakage
    return _Points(result.spectrum, centres, values, leakage, blocks[own])


def _mean_of_orders(points: _Points, covariance: Floats) -> tuple[_Points, Floats]:
    """TE and ET as their mean, under the name TE, and so on."""
    usual = np.array([_in_usual_order(name) for name in points.spectrum])
    kept = np.flatnonzero(points.spectrum == usual)
    numbers = np.zeros(len(usual), int)
    for name in points.names:
        bins = np.flatnonzero(points.spectrum == name)
        numbers[bins] = np.arange(len(bins))
    alike = (usual[kept, None] == usual) & (numbers[kept, None] == numbers)
    mean = alike / alike.sum(axis=1, keepdims=True)
    means = _Points(
        spectrum=usual[kept],
        centres=mean @ points.centres,
        values=mean @ points.values,
        leakage=mean @ points.leakage,
        windows=mean @ points.windows,
    )
    return means, mean @ covariance @ mean.T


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


def _check_leakage(path: Path, in_sigma: Floats, whole_windows: str) -> None:
    if (worst := np.abs(in_sigma).max()) > 1:
        log.warning(
            "%s cannot hold the leakage between spectra, so up to %.1f σ of it was subtracted for "
            "the configured spectrum. Far from that, use %s.",
            path.name,
            worst,
            whole_windows,
        )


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
    # Codes cut on ℓ, and BBPower needs the same bins left in every spectrum.
    points = _points(result, cl, (result.lmin + result.lmax) / 2 if quantity else result.ell_eff)
    _check_leakage(path, points.leakage / result.errors, "bandpowers.npz or the Cobaya likelihood")
    covariance = result.covariance
    if coadded:
        points, covariance = _mean_of_orders(points, covariance)
    passband = Passband.at(frequency_ghz) if frequency_ghz else None
    sources = ("map", "cross_map" if cross and not coadded else "map")
    series = [(*sources, name, np.flatnonzero(points.spectrum == name)) for name in points.names]
    metadata = {**metadata, **_description(points.names, quantity, cross=cross)}
    file = _sacc_of(points, series, dict.fromkeys(sources, passband), quantity)
    file.add_covariance(covariance * outer(points.scale(quantity)))
    _save(path, file, metadata)


def write_pair_sacc(
    path: Path,
    spectra: PairResult,
    channels: Mapping[str, Passband | None],
    *,
    metadata: Mapping[str, str],
    quantity: Literal["dl", "cl"],
    frequency_ghz: float | None = None,
    instead: Floats | None = None,
) -> None:
    """Write every pair of the named `channels`, as `write_sacc` does one. Those with no band-pass
    are at `frequency_ghz`. Other band powers (pairs, bins) may stand `instead` of the values, and
    have no covariance.

    The tracers of a pair are in the order of their names, which is how BBPower looks them up.
    """
    pairing, bands = spectra.pair_bands.pairing, spectra.pair_bands.bands
    (pairs, bins), names = spectra.values.shape, list(channels)
    series = []
    for pair, rows in zip(pairing.pairs, np.arange(pairs * bins).reshape(pairs, bins), strict=True):
        first, second = names[pair.first], names[pair.second]
        if _tracer_name(first, 2) <= _tracer_name(second, 2):
            series.append((first, second, pair.name, rows))
        else:
            series.append((second, first, pair.name[::-1], rows))
    leakage = spectra.leakage if instead is None else np.zeros_like(instead)
    _check_leakage(path, leakage / spectra.errors, "cross_spectra.npz")
    points = _Points(
        spectrum=np.repeat([name for _, _, name, _ in series], bins),
        centres=np.tile((bands.lmin + bands.lmax)[:bins] / 2, pairs),
        values=(spectra.values - leakage if instead is None else instead).ravel(),
        leakage=leakage.ravel(),
        windows=np.concatenate(spectra.windows[np.arange(pairs), :, pairing.spectrum_of]),
    )
    usual = Passband.at(frequency_ghz) if frequency_ghz else None
    passbands = {name: passband or usual for name, passband in channels.items()}
    metadata = {**metadata, **_description(points.names, quantity, cross=False)}
    file = _sacc_of(points, series, passbands, quantity)
    if instead is None and spectra.values.size <= MOST_DENSE:
        file.add_covariance(spectra.covariance.dense() * outer(points.scale(quantity)))
    _save(path, file, metadata)


def _sacc_of(
    points: _Points,
    series: Sequence[tuple[str, str, str, Ints]],
    passbands: Mapping[str, Passband | None],
    quantity: str | None,
) -> Any:
    """Each of the `series` names two maps, their spectrum and its run of the points, in turn."""
    import sacc

    centres, factor = points.centres, dl_per_cl(points.windows.shape[1] - 1)
    scale = points.scale(quantity)
    windows = points.windows * scale[:, None] * (1 if quantity == "dl" else factor)
    # MFLike evaluates power laws at the windows' multipoles.
    ell = np.arange(2 if quantity else 0, len(factor))
    file, leaks = sacc.Sacc(), len(points.names) > 1

    def tracer(source: str, field: str) -> str:
        spin = 0 if field == "T" else 2
        name = _tracer_name(source, spin) if quantity or spin else source
        if name not in file.tracers:
            _add_tracer(file, name, spin, ell, passbands[source])
        return name

    if quantity == "dl":
        # MFLike reads a map's band-pass from its temperature, even if that has no spectrum.
        for source in passbands:
            tracer(source, "T")
    for first, second, name, bins in series:
        window = sacc.BandpowerWindow(ell, windows[bins][:, ell].T)
        for index, b in enumerate(bins):
            file.add_data_point(
                _data_type(name, quantity),
                (tracer(first, name[0]), tracer(second, name[1])),
                points.values[b] * scale[b],
                ell=centres[b],
                window=window,
                window_ind=index,
                **({"leakage": points.leakage[b] * scale[b]} if leaks else {}),
            )
    return file


def _save(path: Path, file: Any, metadata: Mapping[str, Any]) -> None:
    file.metadata.update(metadata)
    with atomic(path) as partial:
        file.save_fits(str(partial), overwrite=True)
