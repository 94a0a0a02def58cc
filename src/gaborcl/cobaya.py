"""A Cobaya likelihood for the band powers of a map. It needs the extra `gaborcl[cobaya]`."""

from pathlib import Path
from typing import Any

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError

from gaborcl._errors import InputError
from gaborcl._estimators.results.band_likelihood import BandLikelihood
from gaborcl._io.results import read_results
from gaborcl._io.store import read_arrays
from gaborcl._types import Floats

__all__ = ["BandPowerLikelihood"]


def _noise_from_model(folder: Path, forecast: dict[str, Any], case: int) -> Floats:
    """Each band's noise, for results that do not store it: that of the pseudo-C_ℓ, to scale."""
    model = read_results(folder / "model.csv").groupby("ell")[["signal", "noise"]].sum()
    centres = (forecast["lmin"] + forecast["lmax"]) / 2
    ratio = np.interp(centres, model.index, model.noise / model.signal)
    return forecast["expected"][case] * ratio


def _noise_by_map(
    folder: Path, data: dict[str, Any], forecast: dict[str, Any], case: int
) -> Floats:
    """Each map's noise (maps, bins), as far as the release that wrote the results recorded it."""
    if "noise_by_map" in data:
        return data["noise_by_map"][case]
    provenance = folder / "provenance.json"
    crossed = provenance.is_file() and '"cross_map": {' in provenance.read_text(encoding="utf-8")
    if "noise" in forecast:
        # Only the geometric mean of two maps' noise is there, so they count as equal.
        return np.tile(forecast["noise"][case], (2 if crossed else 1, 1))
    if crossed:
        # The model of a cross-spectrum does not show the noise of its maps.
        return np.full((1, len(data["lmin"])), np.nan)
    return _noise_from_model(folder, forecast, case)[None]


class BandPowerLikelihood(Likelihood):  # type: ignore[misc]
    """The likelihood of the map, or of the two crossed maps, whose results are in `folder`.

    `estimator` and `noise_covariance` choose the case, by default the first. `spectra`, such as
    [EE, BB], and `lmin` and `lmax` choose the bins, by default all.
    """

    type = "CMB"
    folder: str | None = None
    estimator: str | None = None
    noise_covariance: str | int | None = None
    spectra: list[str] | str | None = None
    lmin: int = 2
    lmax: int | None = None

    def initialize(self) -> None:
        try:
            self._read(Path(self.folder or "").expanduser())
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None

    def _case(self, data: dict[str, Any]) -> int:
        cases = list(zip(data["estimator"], data["noise_covariance"], strict=True))
        for index, (estimator, noise) in enumerate(cases):
            if self.estimator in (None, estimator) and str(self.noise_covariance or noise) == noise:
                return index
        raise InputError(
            f"{self.folder} has no such estimator and noise_covariance. Choose one of: "
            f"{', '.join(' with '.join(case) for case in cases)}."
        )

    def _read(self, folder: Path) -> None:
        for name in ("bandpowers.npz", "forecast.npz"):
            if not (folder / name).is_file():
                raise InputError(
                    f"folder: there is no {folder / name}. Name the results of an experiment that "
                    "has a map, such as results/my_map."
                )
        data, forecast = (read_arrays(folder / f"{n}.npz") for n in ("bandpowers", "forecast"))
        case = self._case(data)
        spectrum = data.get("spectrum", np.full(len(data["lmin"]), "TT"))
        self._names = list(dict.fromkeys(spectrum.tolist()))
        wanted = [str(name).upper() for name in np.atleast_1d(self.spectra or self._names)]
        used = np.isin(spectrum, wanted) & (data["lmin"] >= self.lmin)
        used &= data["lmax"] <= (self.lmax or np.inf)
        if set(wanted) != set(spectrum[used]):
            raise InputError(
                f"{folder} has {', '.join(self._names)} from ℓ = {data['lmin'].min()} to "
                f"{data['lmax'].max()}. Choose spectra among them, and let lmin and lmax hold at "
                "least one whole bin."
            )
        if not np.isfinite(data["values"][case, used]).all():
            raise InputError(f"{folder}: that fit failed, as chi2.csv shows. Choose another case.")
        noise = _noise_by_map(folder, data, forecast, case)
        self._windows = data["windows"][case, used]
        self._top = self._windows.shape[1] // len(self._names) - 1
        self._likelihood = BandLikelihood(
            spectrum=spectrum[used],
            lmin=data["lmin"][used],
            values=data["values"][case, used],
            fiducial=forecast["expected"][case, used],
            noise=noise[:, used],
            covariance=forecast["covariance"][case][np.ix_(used, used)],
        )
        if gaussian := int((~self._likelihood.skewed).sum()):
            self.log.warning("%d of the %d bins are taken as Gaussian.", gaussian, used.sum())

    def get_requirements(self) -> dict[str, Any]:
        # Lensing BB is right only if all of E's peaks are computed. Theory codes have no TB or EB.
        top = max(self._top, 2500) if "BB" in self._names else self._top
        return {"Cl": {n.lower(): top for n in self._names if n not in ("TB", "EB")}}

    def logp(self, **_: Any) -> float:
        dl = self.provider.get_Cl(ell_factor=True, units="muK2")
        rows = [dl.get(n.lower(), np.zeros(self._top + 1))[: self._top + 1] for n in self._names]
        return self._likelihood(self._windows @ np.concatenate(rows))
