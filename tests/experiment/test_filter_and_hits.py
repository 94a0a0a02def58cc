"""A filter's transfer function, and a hit map with a depth, from the config and from Python."""

import healpy as hp
import numpy as np
import pytest
import studies
from experiments import analysed, settings_of, spectrum_file
from numpy.testing import assert_allclose
from studies import NSIDE, write_map
from surveys import toy_cl, toy_spectra

import gaborcl as gc
from gaborcl._experiment.checks import check_settings
from gaborcl._experiment.observe import read_cl, read_survey
from gaborcl._experiment.reading import read_channel_transfer

ELL = np.arange(3 * NSIDE)
SOFT, HARD = 1 - np.exp(-((ELL / 30) ** 2)), 0.6 * (ELL >= 12)
BEAM = hp.gauss_beam(np.radians(1.5), ELL[-1])


def table(path, *columns, header=""):
    np.savetxt(path, np.column_stack([ELL[: len(columns[0])], *columns]), header=header)
    return {"file": str(path)}


def survey_of(experiment):
    check_settings(settings := settings_of(experiment))
    return read_survey(settings, read_cl(settings))


@pytest.mark.parametrize("fraction", [SOFT, HARD])
def test_a_filtered_map_gives_the_band_powers_of_the_sky(tmp_path, fraction):
    def band_powers(cl, **changes):
        values = studies.sky(noise_uk=0, cl=cl)
        observed = {"file": write_map(tmp_path, "map.fits", values, "uK")}
        common = {"noise": {"model": "none"}, "bins": {"edges": [22, 42, 62]}}
        whole = [{"lon": 0, "lat": 90, "window": {"shape": "tophat", "radius_deg": 180}}]
        return analysed(
            studies.experiment(tmp_path, map=observed, patches=whole, **common, **changes)
        )

    cl = np.pad(toy_cl(64), (0, NSIDE - 1), "edge")
    plain = band_powers(cl)
    found = band_powers(cl * fraction, transfer=table(tmp_path / "f.txt", fraction))
    # The sky is the same, and the filter only changes the weights of the multipoles in a bin.
    assert_allclose(found.values, plain.values, atol=0.3 * plain.errors.min())
    assert (plain.values - band_powers(cl * fraction).values > plain.errors).all()


def test_each_map_has_its_own_filter_or_else_the_first(tmp_path):
    def beams(**cross):
        first = table(tmp_path / "first.txt", SOFT)
        survey = survey_of(studies.experiment(tmp_path, transfer=first, cross_map=cross))
        return [channel.beam[0, 12:] for channel in survey.channels]

    soft, hard = (np.sqrt([SOFT, HARD]) * BEAM)[:, 12:65]
    assert_allclose(beams(), [soft, soft])
    assert_allclose(beams(transfer=table(tmp_path / "second.txt", HARD)), [soft, hard])


def python_model(**changes):
    instrument = gc.Instrument(
        nside=NSIDE, ordering="ring", **{"beam": 90, "pixel_window": False} | changes
    )
    patch = gc.Patch(lon=0, lat=90, window=gc.Gaussian(fwhm_deg=35))
    return gc.build_model(patch, instrument, gc.Bins(edges=(2, 22, 42, 65)), cl=toy_cl(64))


def test_in_python_a_constant_fraction_scales_the_pseudo_spectrum():
    assert_allclose(python_model(transfer=np.full(65, 0.4)).mean, 0.4 * python_model().mean)


@pytest.mark.parametrize(
    ("fraction", "message"),
    [
        (100 * SOFT, "from 0 to 1"),
        (SOFT - 0.5, "from 0 to 1"),
        (1.0 * (ELL > 30), "no signal in the bin from ℓ = 2 to 21"),
        (SOFT[:50], "ℓ = (0 to )?64"),
    ],
)
def test_a_bad_filter_is_refused(tmp_path, fraction, message):
    experiment = studies.experiment(tmp_path, transfer=table(tmp_path / "f.txt", fraction))
    with pytest.raises(gc.InputError, match=message):
        check_settings(settings_of(experiment))
    with pytest.raises(gc.InputError, match=message):
        python_model(transfer=fraction)


def test_a_filter_whose_names_say_more_than_is_modelled(tmp_path, caplog):
    def read(header, *columns, **options):
        transfer = table(tmp_path / "f.txt", *columns, header=header) | options
        settings = settings_of(studies.experiment(tmp_path, stokes="QU", transfer=transfer))
        return read_channel_transfer(settings, settings.channels[0])

    with pytest.raises(gc.InputError, match="Give its square"):
        read("l B_l", SOFT)
    with pytest.raises(gc.InputError, match="differs between E and B"):
        read("l EE BB", SOFT, HARD)
    assert_allclose(read("l EE BB", SOFT, HARD, column="BB"), [HARD, HARD])
    read("l F_l", SOFT)
    assert not caplog.text
    read("l TT", SOFT)
    assert "column TT is read as the filter of Q, U" in caplog.text


@pytest.mark.parametrize("fraction", [SOFT, HARD, 0.3 + 0.7 * SOFT])
def test_a_beam_that_includes_a_filter_is_sent_to_transfer(tmp_path, fraction):
    beam = table(tmp_path / "b.txt", BEAM * np.sqrt(fraction))
    with pytest.raises(gc.InputError, match=r"high-pass filter.* as transfer\.$"):
        check_settings(settings_of(studies.experiment(tmp_path, beam=beam)))


def test_a_beam_in_its_own_unit_is_normalised_on_request(tmp_path):
    beam = table(tmp_path / "b.txt", 8e-8 * BEAM)
    with pytest.raises(gc.InputError, match=r"set beam\.normalise: true"):
        survey_of(studies.experiment(tmp_path, beam=beam))
    survey = survey_of(studies.experiment(tmp_path, beam=beam | {"normalise": True}))
    assert_allclose(survey.channels[0].beam[0], BEAM[:65])


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (BEAM * np.sqrt(0.3 + 0.7 * SOFT), "high-pass filter"),
        (-BEAM, "Check that it is the beam"),
        (BEAM * (ELL > 1), "no value at ℓ = 0"),
    ],
)
def test_normalising_hides_no_other_fault(tmp_path, values, message):
    beam = table(tmp_path / "b.txt", values) | {"normalise": True}
    with pytest.raises(gc.InputError, match=message):
        survey_of(studies.experiment(tmp_path, beam=beam))


def leak_notices(caplog):
    found = [text for text in caplog.messages if "leaks E into B" in text]
    caplog.clear()
    return found


@pytest.mark.parametrize(
    ("stokes", "filtered", "count"), [("QU", True, 1), ("QU", False, 0), ("I", True, 0)]
)
def test_a_polarised_filter_gets_one_notice(tmp_path, caplog, stokes, filtered, count):
    spectrum = spectrum_file(tmp_path / "iqu.txt", toy_spectra("IQU", 64), "IQU")
    channels = {name: {"transfer": table(tmp_path / "f.txt", SOFT)} for name in "ab" if filtered}
    survey_of(
        studies.experiment(tmp_path, stokes=stokes, spectrum=spectrum, channels=channels or None)
    )
    in_workflow = leak_notices(caplog)
    instrument = gc.Instrument(nside=NSIDE, ordering="ring", transfer=SOFT if filtered else None)
    patch, bins = (
        gc.Patch(lon=0, lat=90, window=gc.TopHat(radius_deg=50)),
        gc.Bins(edges=(2, 30, 60)),
    )
    gc.build_model(
        patch, instrument, bins, cl=toy_spectra(stokes, 64), stokes=stokes, cross=instrument
    )
    assert len(in_workflow) == count and leak_notices(caplog) == in_workflow


def test_a_polarised_model_in_python_gives_that_notice(caplog):
    instrument = gc.Instrument(nside=8, ordering="ring", transfer=np.full(24, 0.5))
    patch = gc.Patch(lon=0, lat=90, window=gc.TopHat(radius_deg=80))
    gc.build_model(patch, instrument, gc.Bins(edges=(2, 17)), cl=toy_spectra("QU", 23), stokes="QU")
    assert len(leak_notices(caplog)) == 1


@pytest.mark.parametrize("name", ["noise_rms", "noise_variance"])
def test_in_python_a_patch_of_zeros_in_a_noise_map_is_unobserved(name):
    south = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[2] < -0.5
    with pytest.raises(gc.InputError, match="wholly masked or unobserved"):
        python_model(**{name: 5.0 * south})
    assert_allclose(python_model(**{name: 0.0 * south}).mean, python_model().mean)


def hit_map(folder, values, **options):
    return {
        "model": "map",
        "kind": "hits",
        "file": write_map(folder, "hits.fits", values),
    } | options


@pytest.mark.parametrize("nside", [NSIDE // 2, NSIDE, 2 * NSIDE])
def test_the_depth_is_that_of_the_most_hits_even_outside_the_patch(tmp_path, nside):
    z = hp.pix2vec(nside, np.arange(12 * nside**2))[2]
    noise = hit_map(tmp_path, np.where(z < -0.9, 900.0, 100.0), uk_arcmin=400)
    even = {"model": "uniform", "uk_arcmin": 1200}
    found, expected = (survey_of(studies.experiment(tmp_path, noise=n)) for n in (noise, even))
    assert_allclose(found.channels[0].variance, expected.channels[0].variance)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "needs sigma0 or uk_arcmin"),
        ({"uk_arcmin": 1, "sigma0": 1}, "exactly one of: sigma0, uk_arcmin"),
        ({"uk_arcmin": 1, "kind": "rms"}, "uk_arcmin does not go with kind: rms"),
        ({"uk_arcmin": 1, "unit": "mK"}, "unit goes with sigma0"),
        ({"sigma0": 1}, "has nside 8"),
        ({"uk_arcmin": 1}, "has no hits"),
    ],
)
def test_a_hit_map_needs_one_level_and_some_hits(tmp_path, options, message):
    with pytest.raises(gc.InputError, match=message):
        survey_of(studies.experiment(tmp_path, noise=hit_map(tmp_path, np.zeros(768), **options)))
