"""The files of TOAST's map-maker, whose units are numbered from 0 and spelt as quantities."""

import healpy as hp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from gaborcl import InputError
from gaborcl._io.map_file import MapFile
from gaborcl._io.maps import read_sky
from gaborcl._io.noise_maps import read_variance

ALL = np.arange(12 * 32**2)
# II, QQ, QU and UU among TOAST's six columns.
KEPT = [0, 3, 4, 5]


def written(folder, maps, units, **options):
    header = [(f"TUNIT{n}", unit) for n, unit in enumerate(units)]
    hp.write_map(path := folder / "toast.fits", maps, dtype=float, extra_header=header, **options)
    return path


def variance(path, kind, pixels=ALL, **options):
    source = MapFile(path, "noise.", stokes="IQU", role="noise", convention="cosmo")
    return read_variance(source, pixels, kind=kind, **options)


@pytest.mark.parametrize("units", [["K"], ["K", "mK", "uK"]])
def test_units_numbered_from_zero_go_with_their_own_columns(tmp_path, units):
    path = written(tmp_path, np.ones((len(units), 12)), units)
    found = read_sky([MapFile(path, "map.", stokes="IQU"[: len(units)])], ALL[:12])
    assert_allclose(found[:, 0], [1e6, 1e3, 1][: len(units)])


def test_a_stray_unit_zero_does_not_shift_a_whole_set(tmp_path):
    path = written(tmp_path, np.ones(12), ["K"], column_units="mK")
    assert_allclose(read_sky([MapFile(path, "map.")], ALL[:12]), 1e3)


@pytest.mark.parametrize(
    ("kind", "unit", "expected"),
    [
        ("variance", "1.0 K2", [4e12, 8e12, 0, 8e12]),
        ("inverse_variance", "1.0 1 / mK2", [25e4, 125e3, 0, 125e3]),
    ],
)
def test_a_quantity_of_one_is_its_unit(tmp_path, kind, unit, expected):
    path = written(tmp_path, np.outer([4, 0, 0, 8, 0, 8], np.ones(12)), [unit] * 6)
    assert_allclose(variance(path, kind, ALL[:12])[:, 0], expected)


def test_another_factor_is_not_dropped(tmp_path):
    path = written(tmp_path, np.ones(12), ["1.0e-06 K2"])
    with pytest.raises(InputError, match="unknown unit"):
        variance(path, "variance", ALL[:12])


@pytest.mark.parametrize("name", ["sky.fits", "toast_filtered_map.fits"])
def test_public_maps(public_data, name):
    path = public_data / "toast" / name
    found = read_sky([MapFile(path, "map.", stokes="IQU")], ALL)
    assert_allclose(found, 1e6 * hp.read_map(path, None, float))


def test_public_noise_is_the_covariance_that_toast_found(public_data):
    folder = public_data / "toast"
    covariance = 1e12 * hp.read_map(folder / "toast_filtered_cov.fits", None)[KEPT]
    solved = covariance[0] > 0
    assert solved.sum() == 938
    found = variance(folder / "toast_filtered_cov.fits", "variance")
    assert_allclose(found, np.where(solved, covariance, np.nan))
    inverted = variance(folder / "toast_filtered_invcov.fits", "inverse_variance")
    assert_allclose(inverted[:, solved], covariance[:, solved], 1e-6, 1e-9 * covariance[0].max())

    hits = hp.read_map(folder / "toast_filtered_hits.fits")
    found = variance(folder / "toast_filtered_hits.fits", "hits", sigma0=3)
    assert_allclose(found[0], 9 / np.where(hits, hits, np.nan))
