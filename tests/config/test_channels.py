"""Channels, foregrounds and the spectrum of noise in the config."""

import copy
import json
import math

import numpy as np
import pytest
import yaml

from gaborcl import InputError
from gaborcl._config.load import load_config, parse_config
from gaborcl._config.sweep import points

TEXT = """
nside: 32
stokes: QU
spectrum: {model: planck2018}
beam: {fwhm_arcmin: 30}
noise: {model: radial, edge_ratio: 2, spectrum: {knee: 25, slope: 2.5}}
patches: [{lon: 0, lat: 90, window: {shape: tophat, radius_deg: 30}}]
bins: {count: 3}
channels:
  27: {frequency_ghz: 27, beam: {fwhm_arcmin: 91}, noise: {uk_arcmin: 33, spectrum: {knee: 15}}}
  mid: {frequency_ghz: 93, noise: {uk_arcmin: 2.5}}
  high: {frequency_ghz: 280, noise: {model: uniform, uk_arcmin: 14}}
foregrounds:
  components:
    dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20, amplitude: {EE: 56, BB: 28},
           slope: -0.16}
    synchrotron: {sed: power_law, pivot_ghz: 23, index: -3, amplitude: {EE: 3.2, BB: 1.6},
                  slope: {EE: -0.7, BB: -0.93}}
  priors: {dust.index: 0.11, dust.index_variance: .inf}
"""
WHITE = {"model": "uniform", "uk_arcmin": 10}
ALONE = {"channels": None, "foregrounds": None, "noise": WHITE}
COLOURED = WHITE | {"spectrum": {"knee": 20, "slope": 1}}
MAP = {"file": "map.fits"}


def experiment(**changes):
    """The experiment above. In the name of a change, __ steps into a section."""
    data = json.loads(json.dumps(yaml.safe_load(TEXT)))
    for path, value in changes.items():
        *above, key = path.split("__")
        section = data
        for name in above:
            section = section[name]
        section[key] = copy.deepcopy(value)
    return parse_config({"experiments": {"a": data}}).experiments["a"]


def written(section):
    return section.model_dump(exclude_unset=True)


def test_a_channel_takes_what_it_lacks_from_the_experiment(tmp_path):
    path = tmp_path / "c.yaml"
    path.write_text("experiments:\n  a:" + TEXT.replace("\n", "\n    "))
    config = load_config([path]).experiments["a"]
    assert config == experiment()
    low, mid, high = config.all_channels
    assert [channel.name for channel in (low, mid, high)] == ["27", "mid", "high"]
    assert (low.beam.fwhm_arcmin, mid.beam.fwhm_arcmin) == (91, 30)
    assert (low.key("beam"), mid.key("beam")) == ("channels.27.beam", "beam")
    assert written(low.noise) == {
        **{"model": "radial", "edge_ratio": 2, "uk_arcmin": 33},
        "spectrum": {"knee": 15, "slope": 2.5},
    }
    assert written(high.noise) == {
        **{"model": "uniform", "uk_arcmin": 14},
        "spectrum": {"knee": 25, "slope": 2.5},
    }


def test_a_channel_may_give_its_level_or_its_spectrum_in_another_form():
    config = experiment(noise__unit_snr_at=40, channels__mid__noise={"spectrum": {"file": "n.txt"}})
    low, mid, _ = config.noises
    assert (low.uk_arcmin, low.unit_snr_at, mid.unit_snr_at) == (33, None, 40)
    assert set(written(mid.spectrum)) == {"file"}


def test_one_map_and_cross_map_are_cases_of_channels():
    alone = experiment(**ALONE)
    assert [channel.name for channel in alone.all_channels] == ["map"]
    assert alone.with_auto_spectra and not alone.joint and not alone.observed
    other = {"model": "none"}
    crossed = experiment(
        **ALONE, map=MAP, cross_map={"file": "b.fits", "unit": "K", "noise": other}
    )
    channels = {"map": {"map": MAP}, "cross_map": {"map": {"file": "b.fits", "unit": "K"}}}
    channels["cross_map"]["noise"] = other
    listed = experiment(**ALONE | {"channels": channels}, auto_spectra=False)
    for config in (crossed, listed):
        assert config.observed and not config.with_auto_spectra and not config.joint
    for one, two in zip(crossed.all_channels, listed.all_channels, strict=True):
        assert (one.name, one.beam, one.noise, one.map) == (two.name, two.beam, two.noise, two.map)


@pytest.mark.parametrize(
    ("channels", "auto_spectra", "joint"),
    [
        ({"a": None}, True, False),
        ({"a": {"foreground_map": MAP}}, True, True),
        ({"a": {}, "b": {}}, True, True),
        ({"a": {}, "b": {}}, False, False),
        ({"a": {}, "b": {}, "c": {}}, False, True),
        ({f"c{n}": {} for n in range(32)}, True, True),
    ],
)
def test_what_is_fitted_jointly(channels, auto_spectra, joint):
    assert experiment(**ALONE | {"channels": channels}, auto_spectra=auto_spectra).joint is joint


def test_the_foregrounds_reach_the_model():
    model = experiment().foregrounds.model()
    names = model.names("QU")
    values = dict(zip(names, model.values("QU"), strict=True))
    widths = dict(zip(names, model.widths("QU"), strict=True))
    assert (values["dust.slope.EE"], values["dust.slope.BB"]) == (-0.16, -0.16)
    assert (values["synchrotron.slope.BB"], values["synchrotron.amplitude.EE"]) == (-0.93, 3.2)
    assert (widths["dust.index"], widths["dust.kelvin"]) == (0.11, 0)
    assert widths["dust.index_variance"] == math.inf


def test_the_spectrum_of_noise_by_its_formula():
    noise = WHITE | {"spectrum": {"knee": [0, 40], "slope": [1, 2], "flat_below": 5}}
    spectrum = experiment(**ALONE | {"noise": noise}).noise.spectrum
    ratio = spectrum.ratio(80, needed=80, stokes="IQU", key="")
    np.testing.assert_allclose(ratio[:, [0, 5, 40, 80]], [[1, 1, 1, 1], [65, 65, 2, 1.25]])


def test_a_sweep_of_channels_and_foregrounds():
    sweep = {
        "channels.27.noise.uk_arcmin, noise.spectrum.slope": [[10, 1], [20, 3]],
        "foregrounds.components.dust.amplitude.BB": [5],
        "foregrounds.priors.synchrotron.index": [0, ".inf"],
    }
    grid = points("a", experiment(sweep=sweep))
    assert [list(point.values.values()) for point in grid[1:3]] == [
        [10, 1, 5, ".inf"],
        [20, 3, 5, 0],
    ]
    last = grid[-1].experiment
    assert (last.noises[0].uk_arcmin, written(last.noises[0].spectrum)) == (
        20,
        {"knee": 15, "slope": 3},
    )
    assert last.foregrounds.components["dust"].amplitude == {"EE": 56, "BB": 5}
    free = dict.fromkeys(["dust.index_variance", "synchrotron.index"], math.inf)
    assert last.foregrounds.priors == {"dust.index": 0.11} | free
    with pytest.raises(InputError, match=r"channels has no hihg\. Did you mean high\?"):
        points("a", experiment(sweep={"channels.hihg.frequency_ghz": [200]}))


DUST = "foregrounds__components__dust__"


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"map": MAP}, "both channels and map"),
        ({"cross_map": {}}, "both channels and cross_map"),
        ({"channels__mid__map": MAP}, "channel 27 has no map"),
        (ALONE | {"channels": {"a": {"map": MAP}, "b": {"map": MAP}}}, "a and b have the same map"),
        ({"channels__mid__foreground_map": MAP}, "channel 27 has no foreground_map"),
        ({"channels__mid__frequency_ghz": None}, "no frequency .* Give the channel mid"),
        ({"channels": None, "noise": WHITE}, "no frequency .* Add channels"),
        ({"channels__mid__frequency_ghz": 93e9}, r"mid\.frequency_ghz: .* not Hz"),
        ({"channels__mid__bandpass": {"file": "b.txt"}}, "both frequency_ghz and bandpass"),
        ({"channels__mid__noise": None}, r"a\.noise: is incomplete"),
        ({"channels__mid__noise": {"contrast": 2, "uk_arcmin": 1}}, r"mid\.noise: contrast does"),
        ({"noise": None}, r"channels\.27\.noise: model is missing"),
        ({"noise__spectrum": None}, r"27\.noise\.spectrum: knee needs slope"),
        ({"noise__spectrum__slope": -2.5}, "greater than 0"),
        ({"noise__spectrum__knee": [1, 2, 3]}, "at most 2"),
        ({"channels__mid.1": {}}, "'mid.1' is not allowed"),
        ({"channels__=1+1": {}}, "is not allowed"),
        ({"channels__MID": {}}, "'MID' twice"),
        ({"channels": {f"c{n}": {} for n in range(33)}}, "the limit is 32"),
        ({"foregrounds__priors": {"dust.beta": 1}}, "names dust.beta, which is no parameter"),
        ({"foregrounds__priors": {"dust.amplitude.TT": 1}}, "no parameter"),
        ({"foregrounds__priors": {"synchrotron.kelvin": 1}}, "no parameter"),
        ({"foregrounds__priors": {"dust.index": -1}}, "not a prior's width"),
        ({"foregrounds__priors": {"dust.index": "nan"}}, "not a prior's width"),
        ({DUST + "kelvin": None}, "greybody needs kelvin"),
        ({DUST + "slope": {"BB": 0}}, "slopes for BB but amplitudes for EE, BB"),
        ({DUST + "amplitude": {"TT": 1}}, "no amplitude for a spectrum of QU"),
        ({DUST + "amplitude": {"EB": 0}, "foregrounds__correlation": 0.2}, "no two that share"),
        ({"error_bound": True}, "bound cannot take several pairs"),
        ({"noise_covariance": 100, "noise_covariance_from": "scatter"}, "Remove that key"),
        ({"channels__mid__noise__model": "one_over_f"}, "Set noise_covariance to a number"),
        (ALONE | {"auto_spectra": False}, "one channel nothing to measure"),
        (ALONE | {"auto_spectra": True, "cross_map": {}}, "write the two maps as channels"),
        (
            ALONE | {"noise": COLOURED, "estimators": "likelihood", "stokes": "I"},
            "likelihood cannot take a noise spectrum",
        ),
        (ALONE | {"noise": COLOURED, "error_bound": True}, "bound cannot take a noise spectrum"),
        (ALONE | {"noise": COLOURED | {"model": "one_over_f"}}, "spectrum does not go with"),
    ],
)
def test_one_sentence(changes, said):
    with pytest.raises(InputError, match=said) as caught:
        experiment(**changes)
    assert "\n" not in str(caught.value)
