"""Foreground spectra against astropy's blackbody and units, quadrature and drawn indices."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
from astropy.modeling.physical_models import BlackBody
from scipy.integrate import quad

from gaborcl._errors import InputError
from gaborcl._io import store
from gaborcl._survey.foregrounds import Foreground, Foregrounds
from gaborcl._survey.seds import Passband

SLOPES = (("TT", -0.5), ("TE", -0.4), ("EE", -0.3), ("BB", -0.16))
AMPLITUDES = (("TT", 900.0), ("TE", 60.0), ("EE", 56.0), ("BB", 28.0))
DUST = Foreground("dust", "greybody", 353, 1.54, 20, 0, AMPLITUDES, SLOPES)
SYNCHROTRON = Foreground("sync", "power_law", 23, -3, None, 0, (("BB", 1.6),), (("BB", -0.93),))
GHZ = (27, 93, 280)
CHANNELS = [Passband.at(ghz) for ghz in GHZ]


def intensity(component, ghz, index=None):
    index = component.index if index is None else index
    if component.sed == "power_law":
        return ghz ** (index + 2.0)
    return ghz**index * BlackBody(component.kelvin * u.K)(ghz * u.GHz).value


def intensity_per_kelvin(ghz):
    return (1 * u.K).to_value(u.Jy / u.sr, u.thermodynamic_temperature(ghz * u.GHz, 2.7255 * u.K))


def sed(component, ghz, index=None):
    here, pivot = (
        intensity(component, x, index) / intensity_per_kelvin(x) for x in (ghz, component.pivot_ghz)
    )
    return here / pivot


def dl(foregrounds, stokes, channels, ell):
    return foregrounds.spectra(stokes, channels, 200)[..., ell] * ell * (ell + 1) / (2 * np.pi)


def test_two_correlated_components():
    foregrounds = Foregrounds((DUST, SYNCHROTRON), 0.3)
    dust, sync = (np.array([sed(c, ghz) for ghz in GHZ]) for c in (DUST, SYNCHROTRON))
    found = dl(foregrounds, "IQU", CHANNELS, 160)
    d, s = 28 * 2**-0.16, 1.6 * 2**-0.93
    cross = 0.3 * np.sqrt(d * s) * (np.outer(dust, sync) + np.outer(sync, dust))
    bb = d * np.outer(dust, dust) + s * np.outer(sync, sync) + cross
    np.testing.assert_allclose(found[..., 3], bb, rtol=1e-7)
    np.testing.assert_allclose(found[..., 1], 60 * 2**-0.4 * np.outer(dust, dust), rtol=1e-7)
    assert not found[..., 4:].any()
    assert not foregrounds.spectra("IQU", CHANNELS, 9)[..., :2].any()
    assert foregrounds.part_names("IQU") == ("dust", "sync", "correlation")


@pytest.mark.parametrize("component", [DUST, SYNCHROTRON])
def test_a_band_pass_is_the_ratio_of_two_integrals(component):
    def shape(ghz):
        return np.exp(-(((ghz - 150) / 20) ** 2))

    def integral(f):
        return quad(lambda ghz: shape(ghz) * f(ghz), 100, 200)[0]

    grid = np.geomspace(100, 200, 800)
    passband = Passband(grid, 7 * shape(grid))
    cmb = integral(intensity_per_kelvin)
    seen = integral(lambda ghz: sed(component, ghz) * intensity_per_kelvin(ghz)) / cmb
    found = dl(Foregrounds((component,)), "QU", [passband], 80)[0, 0, 1]
    assert found == pytest.approx(dict(component.amplitudes)["BB"] * seen**2, rel=1e-5)
    mean = integral(lambda ghz: ghz) / integral(lambda ghz: 1 + 0 * ghz)
    assert passband.mean_ghz == pytest.approx(mean, rel=1e-5)


def test_the_index_variance_is_that_of_drawn_indices():
    indices = np.random.default_rng(0).normal(1.54, 0.15, 200_000)
    seds = np.array([sed(DUST, ghz, indices) for ghz in GHZ])
    products = 28 * seds[:, None] * seds[None]
    found = dl(Foregrounds((replace(DUST, index_variance=0.15**2),)), "QU", CHANNELS, 80)[..., 1]
    error = products.std(axis=-1) / np.sqrt(len(indices))
    assert (np.abs(found - products.mean(axis=-1)) < 4 * error).all()


def test_parameters_and_their_priors(tmp_path):
    priors = (("dust.index", 0.11), ("dust.kelvin", np.inf), ("correlation", 0.0))
    store.save(tmp_path / "f.npz", Foregrounds((DUST, SYNCHROTRON), 0.1, priors))
    foregrounds = store.load(tmp_path / "f.npz", Foregrounds)
    widths = dict(zip(foregrounds.names("QU"), foregrounds.widths("QU"), strict=True))
    fixed = [name for name, width in widths.items() if width == 0]
    assert fixed == ["dust.index_variance", "sync.index_variance", "correlation"]
    assert (widths["dust.index"], widths["dust.slope.BB"]) == (0.11, 1.0)
    assert widths["dust.kelvin"] == widths["dust.amplitude.BB"] == np.inf
    assert "dust.amplitude.TT" not in widths
    values = foregrounds.values("QU") + np.arange(len(widths)) + 1
    np.testing.assert_array_equal(foregrounds.with_values("QU", values).values("QU"), values)
    with pytest.raises(InputError, match=r"dust\.beta.*Choose from dust\.amplitude\.EE"):
        replace(foregrounds, priors=(("dust.beta", 1.0),)).widths("QU")
    with pytest.raises(InputError, match="sync has no amplitude"):
        foregrounds.names("I")


def test_no_components_give_no_power():
    np.testing.assert_array_equal(Foregrounds().spectra("QU", CHANNELS, 5), np.zeros((3, 3, 3, 6)))


@pytest.mark.parametrize(
    ("change", "correlation", "message"),
    [
        ({"amplitudes": (("BB", -1.0),)}, 0, "dust at ℓ = 2"),
        ({"amplitudes": (("TE", 1e-9), ("EE", 1.0))}, 0, "dust at ℓ = 2"),
        ({"slopes": (*SLOPES, ("TE", 1.5))}, 0, "dust at ℓ = 161"),
        ({"index_variance": -0.01}, 0, "index_variance"),
        ({}, 1.01, "correlation of 1.01"),
    ],
)
def test_impossible_skies_are_refused(change, correlation, message):
    foregrounds = Foregrounds((replace(DUST, **change), SYNCHROTRON), correlation)
    with pytest.raises(InputError, match=message):
        foregrounds.spectra("IQU", CHANNELS, 200)


@pytest.mark.parametrize(
    ("ghz", "weights", "message"),
    [
        ([9e10, 1e11], [1, 1], "in GHz"),
        ([90, 99], [0, 0], "no weight"),
        ([9, 8], [1, 1], "increase"),
    ],
)
def test_bad_band_passes_are_refused(ghz, weights, message):
    with pytest.raises(InputError, match=message):
        Passband(ghz, weights)
