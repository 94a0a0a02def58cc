"""The tables and arrays of every pair of channels, and of the foregrounds."""

from pathlib import Path
from typing import Any

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.covariance.pairs import CrossCovariance
from gaborcl._estimators.joint.result import JointResult
from gaborcl._estimators.joint.scatter import prior_draws
from gaborcl._estimators.results.band_powers import BandPowers
from gaborcl._estimators.results.pairs import PairResult, of_joint_fit, of_one_pair
from gaborcl._estimators.results.statistics import statistics
from gaborcl._io.results import write_results
from gaborcl._io.sacc_file import MOST_DENSE, write_pair_sacc
from gaborcl._io.store import Location, load, save, write_arrays
from gaborcl._survey.survey import Channel
from gaborcl._types import Floats
from gaborcl._workflow.tables import report_findings
from gaborcl._workflow.work import Work, joined_fits


def write_joint_fits(work: Work, indices: range, *, cmb: Location, foregrounds: Location) -> None:
    """The work files of the fits to the realisations `indices`."""
    estimator, powers = work.pair_gls, work.pair_powers([work.paths.data])
    draws = prior_draws(estimator.weights.model, work.seed, indices)
    of_cmb, of_foregrounds = estimator.joint.fits(estimator.sources(), powers, draws)
    save(cmb, of_cmb)
    save(foregrounds, of_foregrounds)


def write_joint_map(work: Work, path: Location) -> None:
    """The work file of the fit to the maps."""
    (powers,) = work.pair_powers([work.paths.observed])
    fit, findings = work.pair_gls.fit(powers)
    report_findings(work.cases[0].label, findings)
    save(path, fit)


def one_pair(work: Work, mean: BandPowers, values: Floats | None = None) -> PairResult:
    """`of_one_pair`, from the inputs that `pair_files` names."""
    covariance = load(work.paths.cross_covariance, CrossCovariance).pairs
    return of_one_pair(work.survey, work.cross_weights.pair_bands, covariance, mean, values)


def _cross_spectra(work: Work) -> tuple[PairResult, PairResult | None]:
    """Those of the configured sky, and those of the maps if there are any."""
    survey, pair_bands = work.survey, work.cross_weights.pair_bands
    values = work.pair_powers([work.paths.observed])[0] if work.config.observed else None
    if survey.joint:
        forecast = of_joint_fit(survey, pair_bands, work.pair_gls.joint.configured)
        if values is None:
            return forecast, None
        return forecast, of_joint_fit(survey, pair_bands, load(work.paths.fit, JointResult), values)
    estimator = work.estimator(work.pair_case)
    forecast = one_pair(work, estimator.forecast())
    if values is None:
        return forecast, None
    (data,) = work.pseudo_cl(work.paths.observed)
    return forecast, one_pair(work, estimator.band_powers(data), values)


def _frequency_ghz(channel: Channel) -> float:
    """The mean frequency under a channel's band-pass, or NaN."""
    if channel.passband is None:
        return np.nan
    ghz, weights = channel.passband.frequencies_ghz, channel.passband.weights
    if len(ghz) == 1:
        return float(ghz[0])
    return float(np.trapezoid(weights * ghz, ghz) / np.trapezoid(weights, ghz))


def _labels(work: Work) -> dict[str, Any]:
    """What names the axes of pairs and of bins."""
    pair_bands = work.cross_weights.pair_bands
    names, bins = np.array(list(work.settings.maps)), pair_bands.bands.reported_count
    first, second, spectrum = map(np.array, zip(*pair_bands.pairing.pairs, strict=True))
    return {
        "first": names[first],
        "second": names[second],
        "spectrum": spectrum,
        "lmin": pair_bands.bands.lmin[:bins],
        "lmax": pair_bands.bands.lmax[:bins],
    }


def _model_arrays(work: Work, spectra: PairResult) -> dict[str, Any]:
    """The channels, their noise, and the model by parts."""
    survey = work.survey
    foregrounds = survey.foregrounds.part_names(survey.stokes) if survey.foregrounds else ()
    noise = spectra.pair_bands.noise
    return {
        "channel": list(work.settings.maps),
        "frequency_ghz": [_frequency_ghz(channel) for channel in survey.channels],
        "field": list(survey.components),
        "noise": noise.reshape(len(survey.channels), len(survey.components), -1),
        "part": ["CMB", *foregrounds],
        "parts": spectra.parts,
    }


def _covariance_arrays(spectra: PairResult) -> dict[str, Any]:
    stored = {"covariance_blocks": spectra.covariance.blocks}
    if spectra.values.size <= MOST_DENSE:
        return stored | {"covariance": spectra.covariance.dense()}
    log.warning(
        "The pairs have %d band powers, and a whole covariance is written for up to %d. "
        "cross_spectra.npz has it as covariance_blocks, and the SACC file has none.",
        spectra.values.size,
        MOST_DENSE,
    )
    return stored


def _write_saccs(work: Work, shown: PairResult, forecast: PairResult, **paths: Location) -> None:
    """The data, and the noise and the fiducial sky that BBPower's likelihood adds to them."""
    pairing, noise = shown.pair_bands.pairing, shown.pair_bands.noise
    own_noise = np.where((pairing.first == pairing.second)[:, None], noise[pairing.first], 0)
    contents = {"sacc": None, "noise": own_noise, "fiducial": forecast.values - forecast.leakage}
    holds = {"sacc": "maps" if work.config.observed else "forecast"}
    sacc = work.config.sacc
    passbands = [channel.passband for channel in work.survey.channels]
    for kind, values in contents.items():
        write_pair_sacc(
            Path(paths[kind]),
            shown,
            dict(zip(work.settings.maps, passbands, strict=True)),
            quantity=sacc.quantity if sacc else "cl",
            frequency_ghz=sacc.frequency_ghz if sacc else None,
            instead=values,
            metadata={"holds": holds.get(kind, kind)},
        )


def write_cross_spectra(
    work: Work, *, table: Location, arrays: Location, **saccs: Location
) -> None:
    """cross_spectra.csv and .npz, and the three SACC files."""
    forecast, observed = _cross_spectra(work)
    columns = {"expected": forecast.values, "error_fisher": forecast.errors}
    stored: dict[str, Any] = {}
    if work.paths.data:
        powers = stored["realisations"] = work.pair_powers(work.paths.data)
        columns["mean"] = powers.mean(axis=0)
        columns["error_mc"] = powers.std(axis=0, ddof=1) if len(powers) > 1 else np.nan * powers[0]
    if observed:
        columns |= {"value": observed.values, "error": observed.errors}
    labels, shown = _labels(work), observed or forecast
    by_pair = ("first", "second", "spectrum")
    parts = [
        labels
        | {key: labels[key][pair] for key in by_pair}
        | {k: x[pair] for k, x in columns.items()}
        for pair in range(len(shown.values))
    ]
    write_results(table, parts)
    stored |= labels | columns | _model_arrays(work, shown) | {"windows": shown.windows}
    write_arrays(arrays, stored | _covariance_arrays(shown))
    _write_saccs(work, shown, forecast, **saccs)


def write_foregrounds(work: Work, *, table: Location, arrays: Location) -> None:
    """foregrounds.csv and .npz, laid out like those of the parameters."""
    forecast = work.pair_gls.joint.configured.parameters
    estimator, noise = work.cases[0].label
    labels = {"parameter": np.array(forecast.names, str), "fiducial": forecast.fiducial}
    columns = {"estimator": estimator, "noise_covariance": noise} | labels
    columns["error_fisher"] = forecast.errors
    stored, last = {"covariance": [forecast.covariance]}, forecast
    if work.paths.fits:
        fits = joined_fits(work.paths.fits)
        found = statistics(fits, forecast.fiducial)
        columns |= {"mean": found.mean, "error_mc": found.errors}
        stored["values"] = [np.where(fits.converged[:, None], fits.values, np.nan)]
    if work.paths.fit:
        last = load(work.paths.fit, JointResult).parameters
        columns |= {"value": last.values, "error": last.errors}
        stored |= {"map_values": [last.values], "map_covariance": [last.covariance]}
    for sentence in dict.fromkeys([*forecast.warnings(), *last.warnings()]):
        log.warning("%s", sentence)
    problems = [a or b for a, b in zip(forecast.problems, last.problems, strict=True)]
    write_results(table, [columns | {"problem": np.array(problems, str)}])
    write_arrays(arrays, {"estimator": [estimator], "noise_covariance": [noise]} | labels | stored)
