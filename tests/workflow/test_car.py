"""CAR maps through the workflow."""

import json
from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from car_maps import IAU, geometry, write
from montecarlo import threshold
from numpy.testing import assert_allclose
from pixell import curvedsky, enmap
from scipy import sparse
from studies import LMAX, config, experiment, plan, run_here, table
from surveys import toy_cl

from gaborcl import InputError
from gaborcl._resolution.instrument import gaussian_beam

STEPS, BOX = 96, [[-75, 70], [15, -60]]


def assert_pulls(data):
    found = table(data, "bandpowers.csv")
    assert np.abs((found.value - found.expected) / found.error).max() < threshold(len(found))


def sky(shape, wcs):
    cl = np.pad(toy_cl(LMAX), (0, STEPS - 1 - LMAX), "edge") * gaussian_beam(90, STEPS - 1)[0] ** 2
    return curvedsky.rand_map(shape, wcs, cl, lmax=STEPS - 1, seed=1)


def test_splits_of_a_cut_out_go_to_the_report(tmp_path):
    """With an inverse variance and a bright template."""
    shape, wcs = geometry(STEPS, box_deg=BOX)
    rng, (dec, ra) = np.random.default_rng(1), enmap.posmap(shape, wcs)
    ivar, template = np.cos(dec) / (100 + 300 * ra**2), np.sin(20 * ra * dec)
    seen = sky(shape, wcs) + 200 * template
    noises = rng.normal(size=(4, *shape)) * 2 / np.sqrt(np.asarray(ivar))
    files = [
        write(tmp_path / f"{n}.fits", seen + x, BUNIT="uK", **IAU) for n, x in enumerate(noises)
    ]
    noise = {"model": "map", "kind": "inverse_variance", "unit": "uK"}
    data = config(
        tmp_path, nside=None, lmax=None, patches="footprint", error_accuracy=0.03,
        splits=[{"file": str(file), "check": False} for file in files],
        noise=noise | {"file": str(write(tmp_path / "ivar.fits", ivar))},
        templates=[{"file": str(write(tmp_path / "template.fits", template))}],
    )  # fmt: skip
    run_here(data, "report.html")
    assert_pulls(data)
    assert table(data, "null_tests.csv").probability.min() > 1e-4
    folder = Path(data["outdir"], "a")
    stated = json.loads((folder / "provenance.json").read_text(encoding="utf-8"))["experiment"]
    assert stated["car"] == {"resolution_arcmin": 112.5, "grid": "fejer1"}
    run_here(data, "a/weights.fits")
    weights = enmap.read_map(str(folder / "weights.fits"), hdu=1)
    assert np.allclose(weights.posmap()[0], dec)
    assert weights[0, shape[0] // 2, shape[1] // 2] > 0.5 > weights[0, 0].max()
    assert fits.getheader(folder / "weights.fits", 1)["PLANE1"] == "T_0"


@pytest.mark.slow
def test_the_fourier_cut_takes_pick_up_out_of_a_map(tmp_path):
    """Stripes along the rings."""
    shape, wcs = geometry(STEPS)
    stripes = 60 * np.cos(30 * enmap.posmap(shape, wcs)[0])
    path = write(tmp_path / "map.fits", sky(shape, wcs) + stripes, BUNIT="uK")
    keys = {"map": {"file": str(path)}, "noise": {"model": "none"}, "error_accuracy": 0.03}
    keys["patches"] = [{"lon": 0, "lat": 0, "window": {"shape": "gaussian", "fwhm_deg": 50}}]
    data = config(tmp_path, nside=None, lmax=None, **keys)
    run_here(data)
    with pytest.raises(AssertionError):
        assert_pulls(data)
    data["experiments"]["a"]["filter"] = {"fourier": {"lx": 8}}
    run_here(data)
    assert_pulls(data)


@pytest.mark.slow
def test_a_pipeline_filters_skies_that_pixell_reads(tmp_path):
    def without_row_means(values):
        return values - values.mean(axis=-1, keepdims=True)

    path = write(
        tmp_path / "map.fits", without_row_means(sky(*geometry(STEPS, box_deg=BOX))), BUNIT="uK"
    )
    pipeline = {"outputs": str(tmp_path / "{sky}.fits"), "count": 150}
    keys = {"map": {"file": str(path)}, "noise": {"model": "none"}, "patches": "footprint"}
    data = config(tmp_path, nside=None, lmax=None, filter={"pipeline": pipeline}, **keys)
    with pytest.raises(InputError, match="Filter the skies"):
        run_here(data)
    for row in table(data, "skies/list.csv").itertuples():
        given = enmap.read_map(str(Path(data["outdir"], "a", "skies", f"{row.sky}.fits")))
        write(row.output, without_row_means(given), BUNIT="uK")
    run_here(data)
    assert_pulls(data)


@pytest.mark.parametrize("lat", [90, pytest.param(-55, marks=pytest.mark.slow)])
def test_every_estimator_has_the_errors_that_it_has_on_healpix(tmp_path, lat):
    """The noise is a depth, so only the rim differs: by up to a ring, which is 5% in the errors."""
    patches = [{"lon": 10, "lat": lat, "window": {"shape": "adaptive", "radius_deg": 30}}]
    keys = {"patches": patches, "estimators": ["gls", "likelihood", "qml"]}
    data = config(tmp_path, nside=None, car={"resolution_arcmin": 112.5}, realisations=200, **keys)
    data["experiments"]["b"] = experiment(tmp_path, **keys)
    run_here(data)
    on_car, on_healpix = (table(data, "forecast.csv", name) for name in "ab")
    for column in ("error_fisher", "error_knox", "error_bound"):
        assert_allclose(on_car[column], on_healpix[column], rtol=0.05)
    found = table(data, "summary.csv").query("estimator != 'likelihood'")
    limit = threshold(2 * len(found))
    assert found.bias_sigma.abs().max() < limit / 200**0.5
    assert np.abs(np.log(found.error_mc / found.error_fisher)).max() < limit / 400**0.5


@pytest.mark.slow
def test_a_matrix_runs_through_the_rows_of_the_image(tmp_path):
    shape, wcs = geometry(STEPS, box_deg=BOX)
    rows = sparse.kron(sparse.eye_array(shape[0]), np.eye(shape[1]) - 1 / shape[1], "csr")
    sparse.save_npz(tmp_path / "matrix.npz", rows)
    stripes = 60 * np.cos(30 * enmap.posmap(shape, wcs)[0])
    filtered = (rows @ (sky(shape, wcs) + stripes).ravel()).reshape(shape)
    path = write(tmp_path / "map.fits", enmap.ndmap(filtered, wcs), BUNIT="uK")
    keys = {"map": {"file": str(path)}, "noise": {"model": "none"}, "patches": "footprint"}
    matrix = {"file": str(tmp_path / "matrix.npz"), "ordering": "ring"}
    data = config(tmp_path, nside=None, filter={"matrix": matrix}, error_accuracy=0.05, **keys)
    with pytest.raises(InputError, match=r"ordering is ring, but the pixels are CAR.*to car"):
        plan(data)
    matrix["ordering"] = "car"
    run_here(data)
    assert_pulls(data)
