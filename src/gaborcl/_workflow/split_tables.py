"""The tables of the measured noise and of the null tests, and what their checks find."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gaborcl._errors import log
from gaborcl._estimators.results.checks import FALSE_ALARM, chance, named_bins
from gaborcl._estimators.results.fit import GlsFit, ResidualTests
from gaborcl._estimators.splits.findings import ChannelSplits, SplitFindings
from gaborcl._io.results import write_results
from gaborcl._io.store import Location, load, write_arrays
from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import SPECTRA
from gaborcl._types import Floats
from gaborcl._workflow.cases import pair_case
from gaborcl._workflow.digest import NULL_FAILURE
from gaborcl._workflow.work import Work

_MOST_NAMED = 4
# A test is named if chance would give one as bad in this share of the runs.
_SUSPECT = 0.01
_NAMED_SIGMAS = 3.0
# The smooth noise is doubted where it is off by so many σ, and by this fraction.
_ROUGH_SIGMAS, _ROUGH_FRACTION = 4.5, 0.2
# Of an equal share.
_SHALLOW = 0.5


def _bands(work: Work) -> Bands:
    return work.model(pair_case(work.config).noise).pair_weights.pair_bands.bands


def _noise_warnings(channel: ChannelSplits, bands: Bands) -> Iterator[str]:
    excess = (channel.measured - channel.model).ravel()
    allowed = np.maximum(_ROUGH_SIGMAS * channel.errors, _ROUGH_FRACTION * np.abs(channel.model))
    if (rough := np.abs(excess) > allowed.ravel()).any():
        notes = [f"{x:+.0f}σ" for x in excess / channel.errors.ravel()]
        yield (
            f"The noise of {channel.name} departs from the smooth spectrum that sets the errors in "
            f"{named_bins(bands, rough, notes)}. The errors there may be wrong."
        )
    if len(shallow := np.flatnonzero(channel.shares < _SHALLOW / len(channel.shares))):
        each = ", ".join(f"split {n} ({channel.shares[n]:.0%})" for n in shallow)
        yield (
            f"{channel.name} gives little weight to {each}, for its noise is high. If it is not "
            "that shallow, it has a fault of its own, which no null test sees."
        )


def write_noise_spectra(work: Work, path: Location) -> None:
    """noise_spectra.csv."""
    bands, parts = _bands(work), []
    for channel in load(work.paths.differences, SplitFindings).channels:
        bins = {"spectrum": bands.spectrum, "lmin": bands.lmin, "lmax": bands.lmax}
        noise = {
            "value": channel.measured,
            "error": channel.errors,
            "configured": channel.configured,
        }
        noise["smooth"] = channel.model
        parts.append({"channel": channel.name} | bins | {k: x.ravel() for k, x in noise.items()})
        for sentence in _noise_warnings(channel, bands):
            log.warning("%s", sentence)
    write_results(path, parts)


def _worst_bins(bands: Bands, spectrum: int, pulls: Floats) -> str:
    """Those of one spectrum's pulls (bins,) that stand out."""
    every = np.zeros((len(SPECTRA[bands.stokes]), len(pulls)))
    every[spectrum] = np.nan_to_num(pulls)
    sizes = np.abs(every.ravel())
    chosen = sizes >= min(_NAMED_SIGMAS, 0.8 * sizes.max())
    return named_bins(bands, chosen, [f"{x:+.1f}σ" for x in every.ravel()])


def _within_failures(findings: SplitFindings, bands: Bands) -> list[str]:
    """The worst test of each channel and spectrum that stands out, from the worst on."""
    count, found = sum(channel.least.size for channel in findings.channels), []
    for channel in (x for x in findings.channels if x.names):
        pulls = channel.nulls / channel.null_errors
        for spectrum, least in enumerate(channel.least.T):
            # The tests share their maps, so a fault shows in several. It is largest in its own.
            suspect = least <= max(least.min(), _SUSPECT / count)
            test = int(np.where(suspect, channel.chi2[:, spectrum], 0).argmax())
            where = _worst_bins(bands, spectrum, pulls[test, spectrum])
            found.append((least.min(), f"{channel.name}, splits {channel.names[test]}, in {where}"))
    found.sort()
    return [text for n, (p, text) in enumerate(found) if n == 0 or p * count < _SUSPECT]


def _between_failure(work: Work, tests: ResidualTests, bands: Bands) -> str:
    pairing, names = work.config.pairing, list(work.settings.maps)
    pair = int(np.nansum(tests.pulls**2, axis=1).argmax())
    first, second, _ = pairing.pairs[pair]
    where = _worst_bins(bands, pairing.spectrum_of[pair], tests.pulls[pair])
    return f"{names[first]} × {names[second]} departs most from the fitted sky, in {where}"


def _warn_of_failures(work: Work, findings: SplitFindings, tests: ResidualTests | None) -> None:
    bands = _bands(work)
    if findings.probability < FALSE_ALARM:
        named = _within_failures(findings, bands)
        log.warning(
            "%s (%s): %s. The splits of a group share something that is not sky, and it biases "
            "the spectra.",
            *(NULL_FAILURE, chance(findings.probability), "; ".join(named[:_MOST_NAMED])),
        )
    if tests and tests.overall < FALSE_ALARM:
        log.warning(
            "%s between the channels (%s): %s. Check their calibration and the foregrounds.",
            *(NULL_FAILURE, chance(tests.overall), _between_failure(work, tests, bands)),
        )


def write_null_tests(work: Work, *, table: Location, arrays: Location) -> None:
    """null_tests.csv and null_tests.npz."""
    config, bands, names = work.config, _bands(work), list(work.settings.maps)
    findings = load(work.paths.differences, SplitFindings) if config.has_splits else SplitFindings()
    tests = work.map_fit(pair_case(config), GlsFit).residual_tests if config.joint else None
    spectra, bins = np.array(SPECTRA[config.stokes]), bands.reported_count

    def rows(
        test: str, channel: str, chi2: Floats, dof: Any, probability: Floats
    ) -> dict[str, Any]:
        kept = np.isfinite(chi2)
        found = {"spectrum": spectra, "chi2": chi2, "dof": dof, "probability": probability}
        return {"test": test, "channel": channel} | {key: x[kept] for key, x in found.items()}

    within = [(channel, n) for channel in findings.channels for n in range(len(channel.names))]
    each_bins = np.full(len(spectra), bins)
    parts = [rows(x.names[n], x.name, x.chi2[n], each_bins, x.probability[n]) for x, n in within]
    stored: dict[str, Any] = {
        "test": np.array([x.names[n] for x, n in within], str),
        "channel": np.array([x.name for x, _ in within], str),
        "values": np.reshape([x.nulls[n] for x, n in within], (-1, len(spectra), bins)),
        "errors": np.reshape([x.null_errors[n] for x, n in within], (-1, len(spectra), bins)),
        "spectrum": spectra,
        "lmin": bands.lmin[:bins],
        "lmax": bands.lmax[:bins],
    }
    if tests:
        counts = np.nan_to_num(tests.dof).astype(int)
        each = zip(names, tests.chi2, counts, tests.probability, strict=True)
        parts += [rows("residuals", *own) for own in each]
        stored["residuals"] = tests.pulls
    # No sky enters the first, and the second hardly feels the splits' differences.
    both = [p for p in (findings.probability, tests.overall if tests else np.nan) if np.isfinite(p)]
    overall = -np.expm1(len(both) * np.log1p(-min(*both, 1 - 1e-12))) if both else np.nan
    totals = {key: sum(part[key].sum() for part in parts) for key in ("chi2", "dof")}
    parts.append({"test": "all", "channel": "", "spectrum": ""} | totals | {"probability": overall})
    _warn_of_failures(work, findings, tests)
    write_results(table, parts)
    write_arrays(arrays, stored)
