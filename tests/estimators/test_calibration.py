"""Gains, angles, beams and band-passes that are fitted, on maps that healpy has miscalibrated."""

from dataclasses import replace

import healpy as hp
import numpy as np
import pytest
import split_maps
from montecarlo import assert_scatter, threshold
from split_maps import NSIDE, ONE, THREE, observation, skies

from gaborcl._estimators.gls import Gls
from gaborcl._estimators.interface import Seeds

FREE = ".inf"


def fitted(folder, observed, change, count=1, **keys):
    """The estimator of a config that `change` has edited, and its fits to some maps."""
    rng = np.random.default_rng(5)
    keys = split_maps.KEYS | {"error_accuracy": 0.02} | keys
    experiment = observation(THREE if observed.has_dust else ONE).experiment(
        folder, observed.maps(rng), **keys
    )
    found = skies.Analysis(change(experiment))
    gls = Gls(found.model)
    return gls, [gls.checked_fit(found.spectra(observed.maps(rng)))[0] for _ in range(count)]


def wrong(name, **changes):
    return observation(THREE | {name: replace(THREE[name], **changes)})


def pull(fit, name, truth):
    place = fit.parameters.names.index(name)
    return (fit.parameters.values[place] - truth) / fit.parameters.errors[place]


def test_one_channel_finds_its_angle_from_eb(tmp_path):
    turned = observation({"f150": replace(ONE["f150"], angle_deg=3)})
    gls, (fit,) = fitted(tmp_path, turned, lambda experiment: experiment)
    (notice,) = gls.calibration_findings(fit).notices
    assert "uncertainties.angle_deg" in notice
    gls, fits = fitted(tmp_path, turned, lambda x: x | {"uncertainties": {"angle_deg": FREE}}, 24)
    assert not gls.calibration_findings(fits[0]).notices
    assert_scatter(np.array([[pull(fit, "f150.angle_deg", 3)] for fit in fits]), 0, 1, width=0.1)
    # The E that the angle turns into B is several of its errors.
    pulls = np.array([(x.cmb.values - x.cmb.expected) / x.cmb.errors for x in fits])
    assert np.abs(pulls.mean(axis=0)).max() < threshold(9) / np.sqrt(len(fits))


@pytest.mark.parametrize(
    ("changes", "text"), [({"angle_deg": 3}, "an angle of"), ({"gain": 1.1}, "a gain of 1.")]
)
def test_a_warning_names_the_channel_and_the_key(tmp_path, changes, text):
    gls, (fit,) = fitted(tmp_path, wrong("f095", **changes), lambda experiment: experiment)
    (failure,) = gls.calibration_findings(fit).failures
    assert text in failure and "in f095" in failure and f"uncertainties.{min(changes)}" in failure


@pytest.mark.slow
def test_an_angle_and_a_gain_are_recovered_and_the_cmb_is_unbiased(tmp_path):
    observed = skies.miscalibrated(observation(THREE, rms=0.3))
    _, fits = fitted(tmp_path, observed, skies.with_free_calibration, 60)
    truths = {"f150.angle_deg": 0.7, "f095.angle_deg": 0, "f280.gain": 1.05, "f095.gain": 1}
    pulls = np.array([[pull(fit, *truth) for truth in truths.items()] for fit in fits])
    assert_scatter(pulls, np.zeros(4), 1, width=0.1)
    of_cmb = np.array([(x.cmb.values - x.cmb.expected) / x.cmb.errors for x in fits])
    assert_scatter(of_cmb[:, :6], np.zeros(6), 1, width=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "key", "truth"),
    [
        ({"fwhm_arcmin": 160}, "fwhm_arcmin", 160),
        ({"ghz": 156}, "bandpass_shift_ghz", 6),
        ({"fwhm_arcmin": 153}, "beam_mode.error", 1),
    ],
)
def test_a_beam_and_a_band_pass_are_recovered(tmp_path, changes, key, truth):
    def freed(experiment):
        channel = experiment["channels"]["f150"]
        channel["uncertainties"] = {key: FREE}
        if key.startswith("beam_mode"):
            beam, other = (
                hp.gauss_beam(np.radians(x / 60), 3 * NSIDE, pol=True)[:, 1] for x in (150, 153)
            )
            rows = np.c_[np.arange(len(beam)), beam, other - beam]
            np.savetxt(tmp_path / "beam.txt", rows, header="ell beam error")
            channel["beam"] = {"file": str(tmp_path / "beam.txt"), "column": "beam"}
            channel["uncertainties"] = {"beam_modes": ["error"]}
        experiment["foregrounds"]["priors"] = {"dust.index": 0}
        return experiment

    _, fits = fitted(tmp_path, replace(wrong("f150", **changes), rms=0.1), freed, 8)
    place = fits[0].parameters.names.index(f"f150.{key}")
    fiducial, error = fits[0].parameters.fiducial[place], fits[0].parameters.errors[place]
    assert abs(truth - fiducial) > 3 * error
    # The prior of a beam's mode pulls it in, by its variance.
    allowed = threshold(1) / np.sqrt(len(fits)) + error * key.startswith("beam_mode")
    # A beam changes within a bin, and is taken at its mean there.
    allowed += 0.04 * abs(truth - fiducial) / error * key.startswith("fwhm")
    assert abs(np.mean([pull(fit, f"f150.{key}", truth) for fit in fits])) < allowed


@pytest.mark.slow
def test_realisations_scatter_as_the_priors_say(tmp_path):
    widths = {"gain": 0.05, "angle_deg": 0.5, "fwhm_arcmin": 3, "bandpass_shift_ghz": 2}
    experiment = observation(THREE).experiment(tmp_path, np.zeros((3, 0)), **split_maps.KEYS)
    for channel in experiment["channels"].values():
        del channel["splits"]
    exact, uncertain = (
        skies.Analysis(experiment | {"nside": NSIDE, "uncertainties": x}).model
        for x in ({}, widths)
    )
    gls, indices = Gls(uncertain), range(256)
    fits = gls.estimates(uncertain.simulator(2).pair_spectra(indices), Seeds(2, indices))
    forecast, parameters = gls.forecast(), gls.configured.parameters
    assert (forecast.errors[:3] > 1.05 * Gls(exact).forecast().errors[:3]).all()
    assert fits.converged.all()
    assert_scatter(fits.values[:, :6], forecast.expected[:6], forecast.errors[:6], width=0.05)
    own = slice(-3 * len(widths), None)
    assert_scatter(
        fits.values[:, own], parameters.fiducial[own], parameters.errors[own], width=0.05
    )
