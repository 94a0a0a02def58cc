"""From several channels' settings and files to the survey and its maps."""

import healpy as hp
import numpy as np
import pytest
import studies
from experiments import gaussian_alm, settings_of, spectrum_file
from studies import LMAX, NSIDE, write_map

from gaborcl import InputError
from gaborcl._experiment.checks import check_settings
from gaborcl._experiment.observe import read_cl, read_maps, read_survey
from gaborcl._resolution import smoothing

ELL = np.arange(3 * NSIDE)
WHITE = {"model": "uniform", "uk_arcmin": 10}


def survey_of(experiment):
    check_settings(settings := settings_of(experiment))
    return settings, read_survey(settings, read_cl(settings))


def table(path, *columns, header=""):
    np.savetxt(path, np.transpose(columns), header=header)
    return {"file": str(path)}


def power_law(amplitude, slope):
    radio = {"sed": "power_law", "pivot_ghz": 23, "index": -3}
    return {"components": {"radio": radio | {"amplitude": {"TT": amplitude}, "slope": slope}}}


def test_each_channel_reaches_the_survey(tmp_path):
    ratio = table(tmp_path / "n.txt", ELL, 1 + 7 / (ELL + 1), header="l ratio")
    channels = {
        "low": {"frequency_ghz": 23, "beam": {"fwhm_arcmin": 200}, "noise": {"uk_arcmin": 30}},
        "mid": {"bandpass": table(tmp_path / "b.txt", [45, 46, 47], [0, 1, 0])},
        "high": {"frequency_ghz": 90, "noise": {"spectrum": ratio}},
    }
    noise = WHITE | {"spectrum": {"knee": 20, "slope": 2}}
    _, survey = survey_of(
        studies.experiment(
            tmp_path,
            channels=channels,
            noise=noise,
            foregrounds=power_law(9, 0),
            auto_spectra=False,
        )
    )
    low, mid, high = survey.channels
    assert [channel.name for channel in survey.channels] == list(channels)
    assert survey.joint and survey.pairing.channel_pairs == [(0, 1), (0, 2), (1, 2)]
    for channel, fwhm, depth in ((low, 200, 30), (mid, 90, 10)):
        np.testing.assert_allclose(channel.beam[0], hp.gauss_beam(np.radians(fwhm / 60), LMAX))
        np.testing.assert_allclose(channel.variance, (depth / hp.nside2resol(NSIDE, True)) ** 2)
        np.testing.assert_allclose(channel.noise.ratio[0, [2, 20, 40]], [5, 2, 1.25])
    np.testing.assert_allclose(high.noise.ratio[0, [6, 13]], [2, 1.5])
    dl = survey.foreground_spectra[0, :2, 0, 40] * 40 * 41 / (2 * np.pi)
    # Rayleigh–Jeans temperatures are 1.0137 times lower at 23 GHz, and 1.0559 times at 46.
    np.testing.assert_allclose(dl, [9, 9 / 8 * 1.0559 / 1.0137], rtol=2e-4)


@pytest.mark.parametrize(
    ("file_nside", "averaged", "pixels_at_once"),
    [(16, False, 1 << 22), (32, True, 5000), (64, False, 1 << 22), (256, False, 300_000)],
)
def test_a_foreground_map_is_smoothed_as_healpy_does(
    tmp_path, monkeypatch, file_nside, averaged, pixels_at_once
):
    monkeypatch.setattr(smoothing, "_PIXELS_AT_ONCE", pixels_at_once)
    rng, lmax = np.random.default_rng(file_nside), 24
    alm = np.array([gaussian_alm(rng, 1.0 * (np.arange(lmax + 1) > 1)) for _ in "TEB"])
    stored = hp.alm2map(alm, file_nside)
    file = write_map(tmp_path, "f.fits", stored / 1000, "mK")
    _, survey = survey_of(
        studies.experiment(
            tmp_path,
            stokes="IQU",
            spectrum=spectrum_file(
                tmp_path / "iqu.txt", np.outer([1, 0, 1, 1, 0, 0], ELL > 1), "IQU"
            ),
            beam={"fwhm_arcmin": 300},
            transfer=table(tmp_path / "t.txt", ELL, 0.25 + 0 * ELL, header="l F_l"),
            pixel_window=averaged,
            channels={"a": {"foreground_map": {"file": file, "convention": "cosmo"}}},
        )
    )

    def seen(alm):
        smooth = hp.smoothalm(alm, fwhm=np.radians(5), inplace=False)
        return 0.5 * hp.alm2map(smooth, NSIDE)[:, survey.pixels]

    # An analysis up to 3·nside − 1 is not exact, and healpy's shows by how much.
    analysed = hp.map2alm(stored, lmax=3 * min(file_nside, NSIDE) - 1, iter=3)
    allowed = (seen(analysed) - seen(alm)).std() + 1e-4 * seen(alm).std()
    assert (survey.channels[0].foreground_map - seen(alm)).std() < allowed


def test_a_finer_foreground_map_is_averaged_over_the_pixels(tmp_path):
    fine = hp.alm2map(gaussian_alm(np.random.default_rng(1), np.ones(41)), 8 * NSIDE)
    file = write_map(tmp_path, "f.fits", hp.ud_grade(fine, 2 * NSIDE), "uK")
    channels = {"a": {"foreground_map": {"file": file}}}
    _, survey = survey_of(
        studies.experiment(
            tmp_path, beam=None, pixel_window=True, patches="footprint", channels=channels
        )
    )
    found, expected = survey.channels[0].foreground_map[0], hp.ud_grade(fine, NSIDE)[survey.pixels]
    # A pixel window is a mean over the whole sky. These two take 1% and 4% of the amplitude.
    assert found @ expected / (expected @ expected) == pytest.approx(1, abs=0.002)


def test_a_foreground_map_may_be_blank_only_away_from_the_patches(tmp_path):
    z = hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[2]

    def seen(blank):
        file = write_map(tmp_path, "f.fits", np.where(blank, hp.UNSEEN, 7), "uK")
        channels = {"a": {"foreground_map": {"file": file}}}
        return survey_of(studies.experiment(tmp_path, channels=channels))[1].channels[0]

    np.testing.assert_allclose(seen(z < -0.5).foreground_map, 7, rtol=0.02)
    with pytest.raises(InputError, match=r"channels\.a\.foreground_map\.file.* UNSEEN pixels"):
        seen(z > 0.99)


@pytest.mark.parametrize(
    ("scale", "modelled", "said"),
    [
        (1, True, None),
        (1, False, None),
        (0, True, None),
        (1e-3, True, "the foregrounds predict"),
        (1e-6, False, "the CMB has"),
        (1e3, True, "the foregrounds predict"),
        (1e3, False, "the CMB has"),
    ],
)
def test_a_foreground_map_in_the_wrong_unit_is_refused(tmp_path, scale, modelled, said):
    def read(**keys):
        file = write_map(tmp_path, "f.fits", scale * 3 * studies.sky(noise_uk=0), "uK")
        channels = {"a": {"frequency_ghz": 23, "foreground_map": {"file": file} | keys}}
        foregrounds = power_law(1e4, 0) if modelled else None
        return survey_of(studies.experiment(tmp_path, channels=channels, foregrounds=foregrounds))

    if said:
        with pytest.raises(InputError, match=rf"f\.fits .*{said}.*a\.foreground_map\.check: false"):
            read()
    read(check=said is None)


@pytest.mark.parametrize("modelled", [True, False])
@pytest.mark.parametrize("ghz", [27, 93, 280])
def test_a_real_sky_passes_and_the_same_in_kelvin_does_not(tmp_path, public_data, ghz, modelled):
    qu = hp.ud_grade(
        hp.read_map(public_data / f"map_d1s1_equ_{ghz:03}ghz_r7_uKcmb_qu.fits", None), NSIDE
    )
    theory = {"file": str(next(public_data.glob("*theory*"))), "kind": "dl", "unit": "uK2"}
    dust = {"sed": "greybody", "pivot_ghz": 353, "index": 1.54, "kelvin": 20, "slope": -0.3}
    foregrounds = {"components": {"dust": dust | {"amplitude": {"EE": 56, "BB": 28}}}}

    def read(scale):
        file = write_map(tmp_path, "f.fits", [0 * qu[0], *(scale * qu)], "uK")
        changes = {
            "channels": {"a": {"frequency_ghz": ghz, "foreground_map": {"file": file}}},
            "foregrounds": foregrounds if modelled else None,
        }
        survey_of(studies.experiment(tmp_path, stokes="QU", spectrum=theory, **changes))

    read(1)
    with pytest.raises(InputError, match="has an rms of"):
        read(1e-6)


def test_bad_files_are_refused_from_their_headers(tmp_path):
    def check(**channels):
        check_settings(settings_of(studies.experiment(tmp_path, nside=None, channels=channels)))

    fine, coarse = (
        {"map": {"file": write_map(tmp_path, f"{n}.fits", np.ones(12 * n * n), "uK")}}
        for n in (32, 16)
    )
    with pytest.raises(InputError, match=r"channels\.b\.map.* nside 16, but .*channels\.a\.map"):
        check(a=fine, b=coarse)
    with pytest.raises(InputError, match=r"channels\.a\.bandpass\.file.* Hz"):
        check(a=fine | {"bandpass": table(tmp_path / "b.txt", [9e10, 1e11], [1, 1])})
    with pytest.raises(InputError, match=r"Set channels\.a\.foreground_map\.unit"):
        check(a=fine | {"foreground_map": {"file": write_map(tmp_path, "f.fits", np.ones(48))}})


def two_maps(folder, scale):
    """A map at 23 GHz that is `scale` times brighter than the CMB, and one of the CMB."""
    low = write_map(folder, "low.fits", scale * studies.sky(1), "uK")
    high = write_map(folder, "high.fits", studies.sky(2), "uK")
    return {
        "low": {"frequency_ghz": 23, "map": {"file": low}},
        "high": {"frequency_ghz": 150, "map": {"file": high}},
    }


def test_the_check_of_units_allows_for_foregrounds(tmp_path):
    def read(scale, foregrounds):
        channels = two_maps(tmp_path, scale)
        return read_maps(
            *survey_of(studies.experiment(tmp_path, channels=channels, foregrounds=foregrounds))
        )

    assert len(read(100, power_law(1e7, 0))) == 2
    with pytest.raises(InputError, match=r"low\.fits .* spectrum and noise predict"):
        read(100, None)
    with pytest.raises(InputError, match=r"low\.fits .* foregrounds and noise predict"):
        read(0.1, power_law(1e7, 0))


@pytest.mark.parametrize(("fwhm_arcmin", "aliased"), [(20, True), (250, False)])
def test_foregrounds_that_alias_get_a_notice(tmp_path, caplog, fwhm_arcmin, aliased):
    channels = two_maps(tmp_path, 3)
    channels["low"]["beam"] = {"fwhm_arcmin": fwhm_arcmin}
    experiment = studies.experiment(tmp_path, channels=channels, foregrounds=power_law(1e4, 2))
    read_maps(*survey_of(experiment))
    assert ("The foregrounds alias in low." in caplog.text) is aliased
