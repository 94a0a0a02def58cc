"""The documented arrays, and the warnings."""

import re
from pathlib import Path

import numpy as np
import pytest
import studies
from montecarlo import threshold
from studies import config, run_here, table, write_map
from surveys import toy_cl


def test_the_arrays_agree_with_each_other_and_with_the_tables(tmp_path):
    count, polarised = 400, {"stokes": "IQU", "spectrum": {"model": "scdm"}}
    noise = {"model": "uniform", "uk_arcmin": 20}
    data = config(tmp_path, **polarised, noise=noise, realisations=count)
    run_here(data)
    folder, model = Path(data["outdir"], "a"), table(data, "model.csv")
    kernel, pseudo, noises, forecast = (
        np.load(folder / f"{name}.npz")
        for name in ("kernel", "pseudo_cl", "noise_covariance/analytic", "forecast")
    )
    names = ["TT", "TE", "EE", "BB", "TB", "EB"]
    for name in ("model.csv", "forecast.csv", "summary.csv"):
        rows = table(data, name)
        assert rows.columns[-1] == "spectrum" and list(rows.spectrum.unique()) == names
    assert list(forecast["spectrum"]) == list(table(data, "forecast.csv").spectrum)
    assert list(pseudo["spectrum"]) == list(model.spectrum) and (pseudo["ell"] == model.ell).all()
    cl = dict(zip(names, np.load(folder.parent / "_work/a/spectrum.npz")["root"], strict=True))
    signal = dict.fromkeys(names, 0)
    links = zip(kernel["spectrum"], kernel["source"], kernel["kernel"][0], strict=True)
    for spectrum, source, values in links:
        signal[spectrum] += values @ cl[source]
    np.testing.assert_allclose(np.concatenate([*signal.values()]), model.signal, 1e-9, 1e-20)
    np.testing.assert_allclose(noises["mean"].ravel(), model.noise)
    pulls = (pseudo["realisations"][:, 0] - (model.signal + model.noise).to_numpy()) / [model.sigma]
    assert np.abs(pulls.mean(axis=0)).max() < threshold(len(model)) / np.sqrt(count)
    assert not forecast["accuracy"].any() and not (folder / "warnings.txt").read_text()


def test_probes_record_their_accuracy(tmp_path):
    off_pole = [{"lon": 40, "lat": 25, "window": studies.WINDOW}]
    run_here(data := config(tmp_path, patches=off_pole), "a/forecast.npz")
    forecast = np.load(Path(data["outdir"], "a", "forecast.npz"))
    assert (forecast["accuracy"] > 0).all() and (forecast["accuracy"] < 0.01).all()
    assert forecast["probes"].shape == (1, 2, 3) and forecast["probes"].all()


@pytest.fixture
def doubtful(tmp_path):
    """What the terminal and the report say of a config with many things wrong."""
    folder, rng = tmp_path, np.random.default_rng(0)
    # Power at a single ℓ, which no bin of the model can hold.
    spike = studies.sky(cl=toy_cl(64) * (1 + 300 * (np.arange(65) == 50)))
    spike[rng.choice(spike.size, 200)] = 0
    observed = {"file": write_map(folder, "<b>map.fits", spike, "uK")}
    data = config(folder, map=observed, bins={"edges": [2, 30, 65, 80]}, mask={"taper_deg": 0})
    # Two copies of a patch, taken as independent, quote errors that are √2 too small.
    twice = {"patches": 2 * data["experiments"]["a"]["patches"], "patch_covariance": "independent"}
    data["experiments"]["b"] = studies.experiment(folder, realisations=300, **twice)
    printed = studies.run_and_read(data)
    return printed[printed.index("a: results are in") :], Path(
        data["outdir"], "report.html"
    ).read_text()


def test_the_terminal_and_the_report_warn_and_the_report_opens_on_the_results(doubtful):
    printed, report = doubtful
    for warning in [
        r"map.fits.* is exactly 0 in \d+ pixels",
        r"gls: The map.{1,6}s χ² is .* very improbable",
        r"past ℓ = 64.*: TT ℓ 65–79\.",
        r"gls: The scatter differs .* in TT ℓ 2–21 \(1\.[3-5]\d times\), TT ℓ 22",
    ]:
        assert re.search(f"WARNING: .*{warning}", printed)
        assert re.search(f'<p class="warning">.*{warning}', report)
    assert printed.count("gls did not pass the checks") == 2 and "gls passed" not in printed
    marks = (
        'class="doubtful"',
        'class="warning"',
        'alt="bandpowers.png"',
        "<summary>bandpowers.csv",
        "outdir:",
    )
    assert (places := [report.index(mark) for mark in marks]) == sorted(places)
    assert "<b>" not in report and not re.search(r'(src|href)="(?!data:|#)', report)


def test_qml_fits_the_same_skies_and_the_map(tmp_path):
    observed = {"file": write_map(tmp_path, "map.fits", studies.sky(), "uK")}
    disc = [{"lon": 40, "lat": 25, "window": {"shape": "tophat", "radius_deg": 30}}]
    both = {"estimators": ["qml", "gls"], "noise_covariance": [200, "analytic"]}
    run_here(data := config(tmp_path, **both, map=observed, patches=disc, realisations=100))
    fits, summary = np.load(Path(data["outdir"], "a", "estimates.npz")), table(data, "summary.csv")
    assert list(fits["estimator"]) == ["gls", "qml", "gls"]
    assert list(fits["noise_covariance"]) == ["200", "analytic", "analytic"]
    # Independent skies would give 0 ± 0.1.
    assert np.corrcoef(fits["values"][1:, :, 1])[0, 1] > 0.6
    own = summary[summary.estimator == "qml"]
    np.testing.assert_allclose(own.error_fisher, own.error_bound, rtol=0.02)
    _, qml, gls = table(data, "bandpowers.csv").value.to_numpy().reshape(3, -1)
    assert (np.abs(qml - gls) < threshold(3) * own.error_fisher).all()
