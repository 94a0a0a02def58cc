"""Band powers in the SACC format, for cosmological likelihood codes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.pairs import PairResult
from gaborcl._io.store import FORMAT_VERSION, Location, atomic
from gaborcl._moments.linalg import outer
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.seds import Passband
from gaborcl._types import Floats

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


class Series(NamedTuple):
    """The `spectrum` between two named maps. Its first letter is of the `first`."""

    first: str
    second: str
    spectrum: str


@dataclass(frozen=True)
class Points:
    """Band powers D (series, bins), with `windows` (series, bins, ℓ) on the D_ℓ of their own
    spectrum alone. The `leakage` from the others, which a SACC window cannot hold, has been
    subtracted from the `values`. `middles` (bins,) are those of the bins' ranges of ℓ.
    """

    series: list[Series]
    middles: Floats
    values: Floats
    leakage: Floats
    errors: Floats
    windows: Floats
    covariance: Floats | None

    @classmethod
    def of_bands(cls, result: BandPowers, cl: Floats, first: str, second: str) -> "Points":
        """With the leakage of the configured `cl`."""
        names = list(dict.fromkeys(result.spectrum.tolist()))
        own, shape = np.arange(len(names)), (len(names), -1)
        windows = result.windows.reshape(*shape, *cl.shape)
        response = np.einsum("sbtl,tl->stb", windows, cl * dl_per_cl(cl.shape[1] - 1))
        response[own, own] = 0
        leakage = response.sum(axis=1)
        return cls(
            series=[Series(first, second, name) for name in names],
            middles=(result.lmin + result.lmax).reshape(shape)[0] / 2,
            values=result.values.reshape(shape) - leakage,
            leakage=leakage,
            errors=result.errors.reshape(shape),
            windows=windows[own, :, own],
            covariance=result.covariance,
        )

    @classmethod
    def of_pairs(cls, spectra: PairResult, names: Sequence[str]) -> "Points":
        """Every pair of the channels that have these `names`."""
        pairing, bands = spectra.pair_bands.pairing, spectra.pair_bands.bands
        return cls(
            series=[Series(names[a], names[b], name) for a, b, name in pairing.pairs],
            middles=(bands.lmin + bands.lmax)[: bands.reported_count] / 2,
            values=spectra.values - spectra.leakage,
            leakage=spectra.leakage,
            errors=spectra.errors,
            windows=spectra.windows[np.arange(len(pairing.pairs)), :, pairing.spectrum_of],
            covariance=spectra.covariance.dense() if spectra.values.size <= MOST_DENSE else None,
        )

    def in_order_of_names(self) -> "Points":
        """That of each series' two tracers, which is how BBPower looks them up."""
        series = [
            Series(a, b, name)
            if _tracer_name(a, 2) <= _tracer_name(b, 2)
            else Series(b, a, name[::-1])
            for a, b, name in self.series
        ]
        return replace(self, series=series)

    def holding(self, values: Floats) -> "Points":
        """Other band powers in their place, which have no leakage and no covariance."""
        return replace(self, values=values, leakage=0 * values, covariance=None)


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
    path: Location,
    points: Points,
    *,
    metadata: Mapping[str, str],
    passbands: Mapping[str, Passband | None] | None = None,
    quantity: Literal["dl", "cl"] | None = None,
    frequency_ghz: float | None = None,
    cross: bool = False,
) -> None:
    """Write the values, their covariance and their windows, all in `quantity`. With none, the
    values are D and the windows act on C_ℓ.

    Maps that have no band-pass are at `frequency_ghz`. If the points are of two maps that are
    `cross`ed and have no ET, their TE is the mean of both orders, and so on.
    """
    import sacc

    if (worst := np.abs(points.leakage / points.errors).max()) > 1:
        name = Path(path).name
        log.warning(
            "%s cannot hold the leakage between spectra, so up to %.1f σ of it was subtracted for "
            "the configured spectrum. Far from that, use the whole windows in %s.npz.",
            *(name, worst, name.partition(".")[0]),
        )
    every_ell = np.arange(points.windows.shape[-1])
    # Codes cut on ℓ, and BBPower needs the same bins left in every spectrum.
    centres = np.broadcast_to(points.middles, points.values.shape)
    if quantity is None:
        centres = points.windows @ every_ell / points.windows.sum(axis=-1)
    scale = 2 * np.pi / (centres * (centres + 1)) if quantity == "cl" else np.ones(centres.shape)
    windows = (
        points.windows * scale[..., None] * (1 if quantity == "dl" else dl_per_cl(every_ell[-1]))
    )
    # MFLike evaluates power laws at the windows' multipoles.
    ell = every_ell[2 if quantity else 0 :]
    names = list(dict.fromkeys(series.spectrum for series in points.series))
    file, usual = sacc.Sacc(), Passband.at(frequency_ghz) if frequency_ghz else None
    passbands = passbands or dict.fromkeys(points.series[0][:2])

    def tracer(source: str, field: str) -> str:
        spin = 0 if field == "T" else 2
        name = _tracer_name(source, spin) if quantity or spin else source
        if name not in file.tracers:
            _add_tracer(file, name, spin, ell, passbands[source] or usual)
        return name

    if quantity == "dl":
        # MFLike reads a map's band-pass from its temperature, even if that has no spectrum.
        for source in passbands:
            tracer(source, "T")
    values, leakage = points.values * scale, points.leakage * scale
    for row, (first, second, name) in enumerate(points.series):
        window = sacc.BandpowerWindow(ell, windows[row][:, ell].T)
        for b, centre in enumerate(centres[row]):
            file.add_data_point(
                _data_type(name, quantity),
                (tracer(first, name[0]), tracer(second, name[1])),
                values[row, b],
                ell=centre,
                window=window,
                window_ind=b,
                **({"leakage": leakage[row, b]} if len(names) > 1 else {}),
            )
    if points.covariance is not None:
        file.add_covariance(points.covariance * outer(scale.ravel()))
    file.metadata.update({**metadata, **_description(names, quantity, cross=cross)})
    with atomic(path) as partial:
        file.save_fits(str(partial), overwrite=True)
