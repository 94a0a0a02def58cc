"""Spectra of noise: the ratio to the white level, and N_ℓ itself as experiments publish it."""

import healpy as hp
import numpy as np
import pytest
import studies
from astropy import units as u
from experiments import settings_of, spectrum_file
from numpy.testing import assert_allclose
from studies import LMAX, NSIDE, write_map

import gaborcl as gc
from gaborcl._api.channels import noise_of
from gaborcl._experiment.observe import read_cl, read_survey
from gaborcl._experiment.reading import read_noise_source

ELL = np.arange(2, 301)
ARCMIN2 = (u.arcmin**2).to(u.sr)
# For temperature and polarisation, at 3 µK·arcmin and under a beam of 90′.
RATIO = 1 + (np.array([[60], [20]]) / ELL) ** 2
POWER = 9 * ARCMIN2 * np.array([[1], [2]]) * RATIO
BEAM = hp.gauss_beam(np.radians(1.5), ELL[-1], pol=True)[2:, :2].T
AS_POWER = {"kind": "cl", "unit": "uK2", "deconvolved": False}


def table(folder, values, header=""):
    np.savetxt(path := folder / "noise.txt", np.c_[ELL, np.transpose(values)], header=header)
    return {"file": str(path)}


def settings_with(folder, spectrum, stokes="IQU", level=None):
    theory = spectrum_file(folder / "iqu.txt", np.outer([9, 0, 2, 1, 0, 0], np.ones(99)), "IQU")
    noise = (level or {"model": "uniform", "uk_arcmin": 3}) | {"spectrum": spectrum}
    return settings_of(studies.experiment(folder, stokes=stokes, spectrum=theory, noise=noise))


def ratio_of(folder, spectrum, stokes="IQU", level=None):
    settings = settings_with(folder, spectrum, stokes, level)
    return read_noise_source(settings, settings.channels[0]).ratio[:, 2:]


def in_python(spectrum, stokes="IQU", **changes):
    keys = {"beam": 90, "noise_rms": 3 / hp.nside2resol(NSIDE, arcmin=True)} | changes
    instrument = gc.Instrument(nside=NSIDE, ordering="ring", noise_spectrum=spectrum, **keys)
    return noise_of(instrument, stokes, LMAX, LMAX).ratio[:, 2:]


def from_zero(values):
    return np.pad(np.atleast_2d(values), ((0, 0), (2, 0)))


@pytest.mark.parametrize(
    ("values", "keys"),
    [
        (RATIO, {}),
        (POWER, AS_POWER),
        (POWER / 1e12, AS_POWER | {"unit": "K^2 sr"}),
        (POWER / ARCMIN2, AS_POWER | {"unit": "(uK-arcmin)^2"}),
        (POWER * ELL * (ELL + 1) / (2 * np.pi), AS_POWER | {"kind": "dl"}),
        (POWER / BEAM**2, AS_POWER | {"deconvolved": True}),
    ],
)
def test_each_kind_of_table_gives_the_ratio(tmp_path, caplog, values, keys):
    file, expected = table(tmp_path, values, "l TT EE") | keys, RATIO[:, : LMAX - 1]
    assert_allclose(ratio_of(tmp_path, file), expected, 1e-6)
    assert_allclose(ratio_of(tmp_path, file, "QU")[1], expected[1], 1e-6)
    assert_allclose(in_python(file), expected, 1e-6)
    assert_allclose(in_python({"values": from_zero(values)} | keys), expected, 1e-6)
    assert not caplog.text


def test_a_header_or_a_quantity_may_state_the_unit(tmp_path):
    keys, expected = {"kind": "cl", "deconvolved": False}, RATIO[0, : LMAX - 1]
    for header in ("l N[uK^2.arcmin^2]", "units = uK^2 arcmin^2\nl N"):
        file = table(tmp_path, POWER[0] / ARCMIN2, header)
        assert_allclose(ratio_of(tmp_path, file | keys, "I")[0], expected)
    quantity = from_zero(POWER[0] / ARCMIN2 / 1e6) * (u.mK * u.arcmin) ** 2
    assert_allclose(in_python({"values": quantity} | keys, "I")[0], expected)


def test_the_curve_is_the_noise_of_the_deepest_pixels(tmp_path):
    hits = 1.0 + 3 * (hp.pix2vec(NSIDE, np.arange(12 * NSIDE**2))[0] > 0)
    level = {"model": "map", "kind": "hits", "file": write_map(tmp_path, "hits.fits", hits)}
    file = table(tmp_path, POWER[1]) | AS_POWER
    settings = settings_with(tmp_path, file, "QU", level | {"uk_arcmin": 3.5})
    survey, area = read_survey(settings, read_cl(settings)), hp.nside2pixarea(NSIDE)
    noise = survey.channels[0].noise
    found = noise.variance[0] * area * noise.ratio[1, 20]
    assert_allclose(found, POWER[1, 18] * 4 / hits[survey.pixels])
    rms = np.where(np.arange(hits.size) < 9, 0, 0.05 / np.sqrt(hits))
    assert_allclose(2 * 0.025**2 * area * in_python(file, "QU", noise_rms=rms)[1, 18], POWER[1, 18])


@pytest.mark.parametrize(
    "values",
    [
        POWER[0],
        POWER[0] / BEAM[0] ** 2,
        POWER[0] / ARCMIN2,
        7.6e-7 * np.exp((ELL / 30) ** 2),
        3e-6 * (1 + (3000 / ELL) ** 3.5),
    ],
)
def test_undeclared_power_is_refused(tmp_path, values):
    said = r"does not level off at 1.* N_ℓ itself, set noise.spectrum\.kind"
    with pytest.raises(gc.InputError, match=said):
        ratio_of(tmp_path, table(tmp_path, values), "I")
    with pytest.raises(gc.InputError, match=said):
        in_python(from_zero(values), "I")


@pytest.mark.parametrize(
    ("values", "header", "keys"),
    [
        (1 + (3000 / ELL) ** 3.5, "", {}),
        (1 - np.exp(-((ELL / 30) ** 2)), "", {}),
        (BEAM[0] ** 2, "The white level is 1e-6 uK^2", {}),
        (18 * RATIO[0], "", {"kind": "ratio"}),
        (18 * RATIO[0], "l ratio", {}),
    ],
)
def test_a_ratio_is_read_as_it_stands(tmp_path, values, header, keys):
    found = ratio_of(tmp_path, table(tmp_path, values, header) | keys, "I")
    assert_allclose(found[0], values[: LMAX - 1])


@pytest.mark.parametrize(
    ("values", "header", "keys", "said"),
    [
        (RATIO, "l TT[uK^2] EE[uK^2]", {}, r"is in uK\^2, so it is no ratio"),
        (RATIO, "units: uK^2 arcmin^2\nl TT EE", {"kind": "ratio"}, "so it is no ratio"),
        (RATIO * (ELL > 9), "l TT EE", {}, "is 0 at ℓ = 2"),
        (POWER, "l TT EE", {"kind": "cl", "deconvolved": False}, "does not state its unit"),
        (POWER, "l TT EE", {"kind": "cl", "unit": "uK2"}, "needs deconvolved"),
        (POWER, "l TT EE", {"unit": "uK2"}, "Set kind to cl or dl"),
        (POWER, "l TT EE", AS_POWER | {"unit": "uK arcmin"}, "no unit of N_ℓ"),
        (POWER, "l TT[uK.arcmin] EE[uK.arcmin]", AS_POWER, "not its square root"),
        (POWER, "l TT[K2] EE[K2]", AS_POWER, "says that it is in K2"),
        (POWER, "l TT[uK2] EE[K2]", AS_POWER, "mixes K2 and uK2"),
        (POWER / ARCMIN2, "l TT EE", AS_POWER, r"Correct noise.spectrum\.unit"),
        (POWER / 1e6, "l TT EE", AS_POWER, r"Correct noise.spectrum\.unit"),
        (POWER[0], "", AS_POWER, "one N_ℓ for I, Q and U"),
    ],
)
def test_a_table_that_is_refused(tmp_path, values, header, keys, said):
    file = table(tmp_path, values, header) | keys
    with pytest.raises(gc.InputError, match=said):
        ratio_of(tmp_path, file)
    with pytest.raises(gc.InputError, match=said):
        in_python(file)


def test_power_needs_a_depth_and_an_array_needs_no_file(tmp_path):
    file = table(tmp_path, POWER, "l TT EE") | AS_POWER
    with pytest.raises(gc.InputError, match="needs uk_arcmin"):
        ratio_of(tmp_path, file, level={"model": "uniform", "unit_snr_at": 30})
    with pytest.raises(gc.InputError, match="needs noise_rms"):
        in_python(file, noise_rms=0)
    with pytest.raises(gc.InputError, match="file does not go with values"):
        in_python(file | {"values": from_zero(POWER)})


@pytest.mark.parametrize(
    ("values", "said"),
    [(9 * POWER[0], "at its lowest 9.36 times"), (POWER[0] / BEAM[0] ** 2, "rises at high ℓ")],
)
def test_a_doubtful_curve_gets_a_notice(tmp_path, caplog, values, said):
    ratio_of(tmp_path, table(tmp_path, values) | AS_POWER, "I")
    assert said in caplog.text


def test_a_channel_inherits_what_a_file_holds_unless_it_says_otherwise(tmp_path):
    (other := tmp_path / "other").mkdir()
    channels = {
        "power": {"noise": {"spectrum": table(other, 1.1 * POWER[0])}},
        "ratio": {"noise": {"spectrum": table(tmp_path, RATIO[0]) | {"kind": "ratio"}}},
        "knee": {"noise": {"spectrum": {"knee": 20, "slope": 2}}},
    }
    noise = {"model": "uniform", "uk_arcmin": 3, "spectrum": AS_POWER}
    settings = settings_of(studies.experiment(tmp_path, noise=noise, channels=channels))
    found = [read_noise_source(settings, one).ratio[0, 20] for one in settings.channels]
    assert_allclose(found, [11, 10, 2])
