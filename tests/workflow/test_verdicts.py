"""What a run says of maps that hold a detection, or that crop one another."""

import healpy as hp
import numpy as np
from studies import LMAX, NSIDE, config, run_here, sky, write_map
from surveys import toy_cl

from gaborcl._workflow import digest

TARGETS = ("a/warnings.txt", "a/provenance.json")


def test_a_map_with_more_power_than_configured_passes_and_is_told_to_run_again(tmp_path):
    cl = np.pad(toy_cl(LMAX), (0, NSIDE - 1), "edge")
    brighter = write_map(tmp_path, "map.fits", sky(cl=3 * cl), "uK")
    run_here(config(tmp_path, map={"file": brighter}), *TARGETS)
    files = list((tmp_path / "out" / "a").iterdir())
    assert [verdict.outcome for verdict in digest.verdicts(files)] == ["passed"]
    assert any("nearer to the map's, and run again" in line for line in digest.warnings(files))


def test_a_map_that_is_blank_on_half_of_the_patch_is_named(tmp_path):
    east = hp.pix2ang(NSIDE, np.arange(12 * NSIDE**2))[1] < np.pi
    maps = {"whole": sky(), "part": np.where(east, sky(), hp.UNSEEN)}
    channels = {
        name: {"map": {"file": write_map(tmp_path, f"{name}.fits", values, "uK")}}
        for name, values in maps.items()
    }
    run_here(config(tmp_path, channels=channels), "a/forecast.npz")
    notices = np.load(tmp_path / "out" / "a" / "forecast.npz")["notices"]
    assert any("part lacks 50%" in notice for notice in notices)
