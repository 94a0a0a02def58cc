"""Careless files give the band powers of clean ones."""

import healpy as hp
import numpy as np
import pytest
import studies
from astropy.io import fits
from experiments import analysed, observed, settings_of, spectrum_file
from numpy.testing import assert_allclose, assert_array_equal
from studies import NSIDE, write_map
from surveys import holes, lumpy, toy_spectra

from gaborcl import InputError
from gaborcl._experiment.checks import check_settings
from gaborcl._experiment.design import _footprint_radius, situation_of
from gaborcl._experiment.observe import read_cl, read_survey, stored_noise
from gaborcl._simulation.random import Stream

PIXELS = np.arange(12 * NSIDE**2)
SKY, MASK = studies.sky(), holes(NSIDE, PIXELS, count=25)
IQU = np.array([SKY, studies.sky(1) / 10, studies.sky(2) / 10])


@pytest.fixture
def with_map(tmp_path):
    def experiment(values=SKY, unit="uK", **changes):
        file = write_map(tmp_path, f"{len(list(tmp_path.iterdir()))}.fits", values, unit)
        if np.ndim(values) == 2:
            spectrum = spectrum_file(tmp_path / "iqu.txt", toy_spectra("IQU", 95), "IQU")
            changes = {"stokes": "IQU", "spectrum": spectrum} | changes
        return studies.experiment(tmp_path, **{"map": {"file": file}} | changes)

    return experiment


def assert_same(found, clean):
    assert_allclose(analysed(found).values, analysed(clean).values, rtol=1e-6)


def test_unseen_scaled_with_its_map(with_map):
    kelvin = np.where(MASK, 1e-6 * SKY, hp.UNSEEN)
    assert_same(with_map(1e6 * kelvin), with_map(kelvin, "K"))


def test_inverse_variance(with_map, tmp_path):
    def noise(power, kind):
        values = (100 * lumpy(NSIDE, PIXELS)) ** (power / 2)
        file = write_map(tmp_path, f"noise{power}.fits", values, f"uK^{power}")
        return with_map(noise={"model": "map", "file": file, "kind": kind})

    assert_same(noise(-2, "inverse_variance"), noise(2, "variance"))
    with pytest.raises(InputError, match=r"Set noise\.kind to inverse_variance"):
        check_settings(settings_of(noise(-2, "variance")))


def test_a_smoothed_mask(with_map, tmp_path):
    smooth = hp.smoothing(MASK, fwhm=np.radians(8))
    assert smooth.max() > 1 + 1e-6
    clipped, rough = (
        with_map(mask={"file": write_map(tmp_path, name, values)})
        for name, values in (("a.fits", smooth.clip(0, 1)), ("b.fits", smooth))
    )
    assert_same(rough, clipped)


def test_a_beam_after_its_map_whose_header_says_explicit(with_map, tmp_path):
    clean, path = with_map(), str(tmp_path / "both.fits")
    beam = fits.Column("INT_BEAM", "D", array=hp.gauss_beam(np.radians(1.5), 200))
    with fits.open(clean["map"]["file"]) as hdus:
        hdus[1].header["INDXSCHM"] = "EXPLICIT"
        fits.HDUList([*hdus, fits.BinTableHDU.from_columns([beam])]).writeto(path)
    assert_same(clean | {"map": {"file": path}, "beam": {"file": path}}, clean)


def test_a_file_for_each_parameter_nested_and_iau(with_map, tmp_path):
    stored = hp.reorder(IQU * [[1], [1], [-1]], r2n=True)
    files = {
        name: write_map(tmp_path, f"{name}.fits", values, "uK", nest=True)
        for name, values in zip("IQU", stored, strict=True)
    }
    for stokes in ("QU", "IQU"):
        apart = with_map(IQU, stokes=stokes, map={"file": files, "convention": "iau"})
        assert_array_equal(observed(apart)[1], observed(with_map(IQU, stokes=stokes))[1])


@pytest.mark.parametrize("missing", [hp.UNSEEN, 0.0])
def test_pixels_that_lack_only_q_and_u_keep_their_temperature(with_map, missing):
    survey, pseudo = observed(with_map(np.where([1 + 0 * MASK, MASK, MASK], IQU, missing)))
    assert_array_equal(survey.mask > 0, np.array([1 + 0 * MASK, MASK])[:, survey.pixels])
    whole = observed(with_map(IQU))[1]
    assert_allclose(pseudo[0, : len(survey.ells)], whole[0, : len(survey.ells)])


def test_holes_are_a_mask(with_map, tmp_path):
    mask = np.ones(len(PIXELS))
    mask[hp.query_disc(NSIDE, hp.ang2vec(20, 70, lonlat=True), np.radians(6))] = 0
    mask[hp.ang2pix(NSIDE, 200, 80, lonlat=True)] = 0
    listed = with_map(mask={"holes": [[20, 70, 6], [200, 80, 0.01]]})
    assert_same(listed, with_map(mask={"file": write_map(tmp_path, "mask.fits", mask)}))


def test_polarised_noise_files(with_map, tmp_path):
    noise = np.random.default_rng(0).normal(size=(8, 3, len(PIXELS))) * [[1], [2], [2]]
    for index, one in enumerate(noise):
        write_map(tmp_path, f"noise{index}.fits", one, "uK")
    files = {"model": "files", "files": str(tmp_path / "noise*.fits"), "convention": "iau"}
    settings = settings_of(with_map(IQU, noise=files, noise_covariance=8))
    survey = read_survey(settings, read_cl(settings))
    # The median of a mean of 8 squares is 8% low.
    assert_allclose(survey.channels[0].variance[:, 0], [1, 4, 0, 4], rtol=0.12)
    read = stored_noise(settings, survey)[0](Stream.NOISE, 0)
    assert_array_equal(read, noise[-1][:, survey.pixels] * [[1], [1], [-1]])


def test_files_that_a_rule_will_make_are_passed_over_at_planning(with_map, tmp_path):
    later = {"file": str(tmp_path / "later.fits")}
    experiment = with_map(map=later, mask=later, beam=later, spectrum=later, templates=[later])
    check_settings(settings_of(experiment), allow_missing=True)
    with pytest.raises(InputError, match=r"later\.fits is not a file"):
        check_settings(settings_of(experiment))
    with pytest.raises(InputError, match="beyond lmax = 95"):
        check_settings(settings_of(experiment | {"bins": {"edges": [2, 200]}}), allow_missing=True)
    with pytest.raises(InputError, match="set nside"):
        check_settings(settings_of(experiment | {"nside": None}), allow_missing=True)


def test_qml_is_planned_for_the_size_of_a_footprint(tmp_path):
    def settings(radius_deg):
        mask = np.zeros(12 * 128**2)
        mask[hp.query_disc(128, hp.ang2vec(70, -30, lonlat=True), np.radians(radius_deg))] = 1
        changes = {"nside": 128, "lmax": 383, "spectrum": {"model": "scdm"}, "estimators": "qml"}
        mask = {"file": write_map(tmp_path, "mask.fits", mask)}
        return settings_of(studies.experiment(tmp_path, patches="footprint", mask=mask, **changes))

    check_settings(small := settings(15))
    assert np.degrees(_footprint_radius(small)) == pytest.approx(15, abs=1)
    assert not situation_of(small).iterates
    assert situation_of(small, has_files=False).iterates
    assert situation_of(settings(60)).iterates
