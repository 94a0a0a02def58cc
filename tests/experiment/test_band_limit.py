"""Power above the bins: modelled up to the map's band limit, and told of beyond it."""

import re
import runpy

import healpy as hp
import numpy as np
import pytest
from experiments import analysed, gaussian_alm, settings_of, spectrum_file
from numpy.testing import assert_allclose, assert_array_equal
from studies import write_map
from surveys import fitted, modelled, toy_spectra

from gaborcl import Bins, InputError
from gaborcl._api.joint import pair_means
from gaborcl._experiment import settings
from gaborcl._experiment.observe import read_cl, read_survey
from gaborcl._location import ROOT
from gaborcl._resolution.aliasing import NOTICEABLE, aliased_power
from gaborcl._resolution.band_limit import extend_beam, extend_spectrum
from gaborcl._resolution.needed_band_limit import with_needed_band_limit
from gaborcl._simulation.simulate import Simulator
from gaborcl._sphere.healpix import Healpix

NSIDE, ELL = 32, np.arange(385)
DL = 1000 + 4500 * np.exp(-0.5 * ((ELL - 130) / 50) ** 2)
CL = (ELL >= 2) * 2 * np.pi * DL / np.maximum(ELL * (ELL + 1), 1)
BEAM = hp.gauss_beam(np.radians(0.5), ELL[-1])
ALM = gaussian_alm(np.random.default_rng(0), CL * BEAM**2)


def cut_at(lmax):
    return hp.almxfl(ALM, lmax >= ELL)


@pytest.fixture
def experiment(tmp_path):
    return {
        "map": {"file": write_map(tmp_path, "map.fits", hp.alm2map(cut_at(95), NSIDE), "uK")},
        "spectrum": spectrum_file(tmp_path / "cl.txt", CL),
        "beam": {"fwhm_arcmin": 30},
        "pixel_window": False,
        "noise": {"model": "none"},
        "patches": [{"lon": 30, "lat": 50, "window": {"shape": "tophat", "radius_deg": 40}}],
        "bins": {"edges": [2, 22, 44, 65], "shape": "template"},
    }


def test_lmax_does_not_lower_a_maps_band_limit(experiment):
    lowered = analysed(experiment | {"lmax": 64})
    assert lowered.survey.lmax == 95
    assert_array_equal(lowered.values, analysed(experiment).values)


def test_files_that_stop_at_the_last_bin_are_continued(experiment, tmp_path, caplog):
    """The bias is that of the mean, so it has no sampling error."""
    whole = analysed(experiment).weights
    np.savetxt(tmp_path / "beam.txt", BEAM[:65])
    experiment["beam"] = {"file": str(tmp_path / "beam.txt")}
    for cl in (CL[:65], CL * (ELL < 65)):
        short = analysed(experiment | {"spectrum": spectrum_file(tmp_path / "short.txt", cl)})
        bias = short.weights.values(whole.signal[None])[0] - whole.expected
        assert (np.abs(bias) < 0.03 * short.errors).all()
    for name in ("short.txt", "beam.txt"):
        assert f"{name} stops at ℓ = 64" in caplog.text
    with pytest.raises(InputError, match="ends at ℓ = 59, but is needed to ℓ = 64"):
        analysed(experiment | {"spectrum": spectrum_file(tmp_path / "short.txt", CL[:60])})


@pytest.mark.parametrize(("last", "sigmas"), [(64, 1e-9), (72, NOTICEABLE)])
def test_a_map_that_stops_below_its_band_limit(experiment, last, sigmas):
    """The band above the bins is fitted. It cannot follow a cliff inside it, which costs 0.12σ."""
    found = analysed(experiment)
    dl = np.where((ELL >= 2) & (last >= ELL), DL, 0)[:96]
    bias = found.weights.windows @ dl - found.weights.expected
    assert (np.abs(bias) < sigmas * found.errors).all()


def test_continuations():
    assert_allclose(extend_beam(np.array([BEAM[:50]] * 2), 384, None), [BEAM] * 2)
    assert not extend_beam(np.array([BEAM[:50] * (ELL[:50] < 48)] * 2), 99, None)[:, 48:].any()
    cl = toy_spectra("IQU", 64)
    tt, te, ee, *_ = longer = extend_spectrum(cl, "IQU", 200, None)
    assert_array_equal(longer[:, :65], cl)
    assert_allclose(longer[:4, 65], cl[:4, 64], rtol=0.25)
    assert (te**2 <= tt * ee).all() and (longer[[0, 2, 3], 2:] > 0).all()


def test_the_notice_of_aliasing_gives_the_bias_of_a_degraded_map(experiment, tmp_path, caplog):
    """The map holds only the scales that alias, so its band powers are the bias."""
    fine = hp.alm2map(ALM - cut_at(95), 256)
    file = write_map(tmp_path, "degraded.fits", hp.ud_grade(fine, NSIDE), "uK")
    window = {"shape": "tophat", "radius_deg": 180}
    experiment |= {"pixel_window": True, "patches": [{"lon": 0, "lat": 90, "window": window}]}
    found = analysed(experiment | {"map": {"file": file}})
    told = float(re.search(r"aliases .*TT ℓ 44–64 \((\S+) µK²", caplog.text)[1])
    # The bin has 2,289 modes, so 3% of scatter, and the estimate is good to 10%.
    assert told == pytest.approx(found.values[-1], rel=0.2)
    caplog.clear()
    analysed(experiment | {"beam": {"fwhm_arcmin": 240}})
    assert "alias" not in caplog.text


@pytest.mark.parametrize("averaged", [True, False])
def test_aliasing_turns_half_of_e_into_b(averaged):
    ee = CL * BEAM**2 * (ELL > 95)
    alm = [0 * ALM, ALM - cut_at(95), 0 * ALM]
    qu = hp.ud_grade(hp.alm2map(alm, 256), NSIDE) if averaged else hp.alm2map(alm, NSIDE)
    found = hp.anafast(qu, lmax=64, iter=0)[1:3, 32:].mean(axis=1)
    sky, pixels = np.array([ee, 0 * ee, 0 * ee]), np.arange(12 * NSIDE**2)
    told = aliased_power(Healpix(NSIDE), pixels, "QU", sky, ELL[32:65], averaged=averaged)
    assert_allclose(told[:2].mean(axis=1), found, rtol=0.2)


@pytest.mark.parametrize(
    ("stokes", "fwhm_arcmin", "rising"),
    [
        ("I", 400, None),
        ("QU", 400, None),
        ("I", 0, None),
        ("I", 0, "sky"),
        ("QU", 400, "noise"),
    ],
)
def test_a_map_is_modelled_only_as_far_as_its_bins_need(
    tmp_path, monkeypatch, stokes, fwhm_arcmin, rising
):
    """What is left out must not bias them, as the kernel to the pixels' own limit shows."""
    cl = toy_spectra(stokes, 95)
    noise = {"model": "uniform", "uk_arcmin": 100}
    if rising == "sky":
        cl[:, 85:] *= 1e4
    if rising == "noise":
        # As in a map whose beam has been divided out.
        ratio = 1 + (ELL[:96] / 60) ** 20
        np.savetxt(tmp_path / "noise.txt", np.c_[:96, ratio], header="l ratio")
        noise["spectrum"] = {"file": str(tmp_path / "noise.txt")}
    sky = np.random.default_rng(0).normal(size=(3, 12 * NSIDE**2))
    experiment = {
        "map": {
            "file": write_map(tmp_path, "map.fits", sky, "uK"),
            "check": False,
            "convention": "cosmo",
        },
        "stokes": stokes,
        "spectrum": spectrum_file(tmp_path / "cl.txt", cl, stokes) | {"check": False},
        "beam": {"fwhm_arcmin": fwhm_arcmin},
        "pixel_window": False,
        "mask": {"holes": [[30, 50, 4], [60, 40, 3]], "taper_deg": 0},
        "noise": noise,
        "patches": [{"lon": 30, "lat": 50, "window": {"shape": "tophat", "radius_deg": 40}}],
        "bins": {"edges": [6, 16, 26], "shape": "template"},
    }
    whole = analysed(experiment)
    monkeypatch.setattr(settings, "WORTH_LOWERING", 0)
    short = analysed(experiment)
    bias = (
        short.weights.values((whole.weights.signal + whole.weights.noise)[None])[0]
        - short.weights.expected
    )
    assert (np.abs(bias) < 0.02 * short.errors).all()
    assert (short.survey.lmax < 95) == (rising is None)
    result = fitted(short.survey, Bins(edges=(6, 16, 26), shape="template"))[-1].band_powers(
        whole.weights.signal
    )
    assert result.windows.shape == whole.weights.windows.shape and np.isfinite(result.errors).all()


@pytest.mark.parametrize("name", ["random_03", "random_41", "random_56"])
def test_a_lower_band_limit_biases_no_bin_of_a_random_config(name):
    """They have crossed maps, polarisation, and channels with foregrounds and noise spectra."""
    given = runpy.run_path(str(ROOT / "workflow/studies/random_configs.py"))["draw"]()[name]
    bins = {"count": 2, "lmin": 8, "lmax": given["nside"]}
    chosen = settings_of(given | {"lmax": 3 * given["nside"] - 1, "bins": bins})
    whole = read_survey(chosen, read_cl(chosen))
    short = with_needed_band_limit(whole, chosen.bins)
    assert short.lmax < whole.lmax
    left_out = np.subtract(*(pair_means(one, Simulator(one, 1).sky) for one in (whole, short)))
    model = modelled(short, chosen.bins)
    (powers,) = model.pair_weights.powers(left_out[None]) + model.pair_weights.bias
    bias = np.tensordot(model.to_cmb, powers)
    assert (np.abs(bias) < 0.02 * model.weights.guided_errors).all()
