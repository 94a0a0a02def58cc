import copy

import pytest

from gaborcl import InputError
from gaborcl._config.load import parse_config
from gaborcl._config.sweep import points, with_points

BASE = {
    "nside": 16,
    "spectrum": {"model": "scdm"},
    "noise": {"model": "uniform", "uk_arcmin": 5},
    "patches": [{"lon": 0, "lat": 90, "window": {"shape": "tophat", "radius_deg": 30}}],
    "bins": {"count": 2},
}


def config(**experiment):
    return parse_config({"experiments": {"deep": BASE | experiment}})


def expand(sweep):
    return points("deep", config(sweep=sweep).experiments["deep"])


def test_a_point_is_the_experiment_written_out():
    sweep = {"beam.fwhm_arcmin": ["60", "1e2"], "patches.0.window.radius_deg": ["20", "25", "28"]}
    found = with_points(config(sweep=sweep)).experiments
    assert list(found) == ["deep", *(f"deep@{index}" for index in range(6))]
    patches = copy.deepcopy(BASE["patches"])
    patches[0]["window"]["radius_deg"] = 25
    assert found["deep@4"] == config(beam={"fwhm_arcmin": 100}, patches=patches).experiments["deep"]
    assert expand(sweep)[4].values == {"beam.fwhm_arcmin": 100, "patches.0.window.radius_deg": 25}


def test_keys_joined_by_commas_move_together():
    found = expand({"nside, noise.uk_arcmin": [[8, 1], [16, 2]]})
    assert [(p.experiment.nside, p.experiment.noise.uk_arcmin) for p in found] == [(8, 1), (16, 2)]


@pytest.mark.parametrize(
    ("sweep", "message"),
    [
        ({"noise.uk_arcmn": [1]}, "Did you mean uk_arcmin"),
        ({"noise.uk_arcmin": [1, -2]}, "at noise.uk_arcmin = -2"),
        ({"patches.1.lon": [1]}, "patches is a list of 1"),
        ({"patches.lon": [1]}, "as in patches.0"),
        ({"nside.x": [1]}, "nside has none"),
        ({"parameters": ["r"]}, "cannot be swept"),
        ({"noise": [{"model": "none"}], "noise.uk_arcmin": [1]}, "noise is set twice"),
        ({"nside, lmax": [8, 16]}, "joins 2 keys"),
        ({f"key{n}": list(range(10)) for n in range(12)}, "1000000000000 points"),
    ],
)
def test_a_bad_sweep_is_refused(sweep, message):
    with pytest.raises(InputError, match=f"experiments.deep.sweep.*{message}"):
        expand(sweep)
