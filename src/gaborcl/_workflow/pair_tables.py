"""The tables and arrays of every pair of channels."""

from typing import Any

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.band_powers.pair_bands import PairBands
from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._estimators.results.fit import GlsFit
from gaborcl._estimators.results.pairs import PairResult, pair_result
from gaborcl._io.results import write_results
from gaborcl._io.sacc_file import MOST_DENSE, Points, write_sacc
from gaborcl._io.store import Location, write_arrays
from gaborcl._workflow.cases import pair_case
from gaborcl._workflow.work import Work


def _pair_weights(work: Work) -> PairWeights:
    return work.model(pair_case(work.config).noise).pair_weights


def pairs_of(work: Work, fit: GlsFit) -> PairResult:
    return pair_result(work.survey, _pair_weights(work).pair_bands, fit)


def _labels(work: Work, pair_bands: PairBands) -> dict[str, Any]:
    """What names the axes of pairs and of bins."""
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
        "frequency_ghz": [x.passband.mean_ghz if x.passband else np.nan for x in survey.channels],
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


def _write_saccs(work: Work, shown: PairResult, forecast: PairResult, *paths: Location) -> None:
    """The data, and the noise and the fiducial sky that BBPower's likelihood adds to them."""
    pairing, noise = shown.pair_bands.pairing, shown.pair_bands.noise
    own_noise = np.where((pairing.first == pairing.second)[:, None], noise[pairing.first], 0)
    points = Points.of_pairs(shown, list(work.settings.maps)).in_order_of_names()
    contents = {
        "maps" if work.config.observed else "forecast": points,
        "noise": points.holding(own_noise),
        "fiducial": points.holding(forecast.values - forecast.leakage),
    }
    sacc = work.config.sacc
    for path, (holds, content) in zip(paths, contents.items(), strict=True):
        write_sacc(
            path,
            content,
            metadata={"holds": holds},
            passbands={channel.name: channel.passband for channel in work.survey.channels},
            quantity=sacc.quantity if sacc else "cl",
            frequency_ghz=sacc.frequency_ghz if sacc else None,
        )


def write_cross_spectra(work: Work, table: Location, arrays: Location, *saccs: Location) -> None:
    """cross_spectra.csv and .npz, and the three SACC files."""
    case, pair_weights = pair_case(work.config), _pair_weights(work)
    forecast = pairs_of(work, work.configured(case))
    observed = pairs_of(work, work.map_fit(case, GlsFit)) if work.config.observed else None
    columns = {"expected": forecast.values, "error_fisher": forecast.errors}
    stored: dict[str, Any] = {}
    if work.paths.data:
        batches = map(pair_weights.with_noise, work.spectra("data"))
        powers = stored["realisations"] = np.concatenate([pair_weights.powers(x) for x in batches])
        columns["mean"] = powers.mean(axis=0)
        columns["error_mc"] = powers.std(axis=0, ddof=1) if len(powers) > 1 else np.nan * powers[0]
    if observed:
        columns |= {"value": observed.values, "error": observed.errors}
    labels, shown = _labels(work, pair_weights.pair_bands), observed or forecast
    by_pair = {key: labels[key] for key in ("first", "second", "spectrum")} | columns
    pairs = range(len(shown.values))
    write_results(table, [labels | {key: x[n] for key, x in by_pair.items()} for n in pairs])
    stored |= labels | columns | _model_arrays(work, shown) | {"windows": shown.windows}
    write_arrays(arrays, stored | _covariance_arrays(shown))
    _write_saccs(work, shown, forecast, *saccs)
