"""Filtered maps from Python: TOAST's matrix against plain SciPy, and pipelines."""

import csv
from itertools import pairwise

import dense
import dense_modes
import healpy as hp
import numpy as np
import pytest
import toast
from montecarlo import assert_scatter, threshold
from numpy.testing import assert_allclose
from surveys import toy_spectra

import gaborcl as gc
from gaborcl._analysis.analyser import Analyser
from gaborcl._moments.between_maps import Coefficients
from gaborcl._survey.bands import dl_per_cl

SCANS = {"scans": {"order": 1, "angles_deg": [35, -60], "length_deg": 60}}
DUST = {"sed": "greybody", "pivot_ghz": 353, "index": 1.54, "kelvin": 20, "slope": -0.4}
DUST["amplitude"] = {"EE": 3000, "BB": 1500}


def filter_skies(folder, through, skipped=()):
    """What a user does with the list."""
    with (folder / "list.csv").open() as file:
        for row in csv.DictReader(file):
            if row["sky"] not in skipped:
                through(hp.read_map(folder / f"{row['sky']}.fits", None), row["output"])


@pytest.fixture(scope="module")
def through_toast(public_data):
    return toast.model(public_data)


def dense_moments(model, folder):
    """The band powers' quadratic forms on the pixels, and the covariance of filtered E, of B, and
    of the noise. The analysis of a map is tested against dense algebra elsewhere.
    """
    survey, count = model._survey, len(model._survey.pixels)
    coefficients = Coefficients(Analyser(survey))
    analysis = coefficients.of(np.eye(2 * count).reshape(1, 2, count, -1))[:, 0].astype(float)
    lengths = [stop - start for start, stop in pairwise(coefficients.ends)]
    forms = []
    for row in model._model.weights.reported[:, 0]:
        weights = row.reshape(3, -1).repeat(lengths, axis=1)
        terms = zip([(0, 0), (1, 1), (0, 1)], weights, strict=True)
        form = sum(analysis[:, x] * weight @ analysis[:, y].T for (x, y), weight in terms)
        forms.append((form + form.T) / 2)
    return np.array(forms), *toast.modes_and_noise(folder, survey.pixels)


@pytest.mark.slow
def test_toasts_matrix_against_dense_algebra(through_toast, public_data):
    forms, modes, noise = dense_moments(through_toast, public_data)
    ell, model = dense_modes.mode_ells(toast.LMAX), through_toast._model
    forecast, covariance = through_toast._estimator("gls").forecast(), model.covariance
    subtracted = np.tensordot(model.weights.reported, model.weights.noise)

    def moments(cl):
        total = noise + sum(x.T * power[ell] @ x for x, power in zip(modes, cl[2:4], strict=True))
        return dense.mean(forms, total) - subtracted, dense.covariance(forms, total)

    mean, exact = moments(toast.theory())
    assert (np.abs(mean - forecast.expected) < 0.1 * forecast.errors).all()
    assert np.sqrt(np.mean((mean - forecast.expected) ** 2 / covariance.of_mean)) < 2
    limit = 2 * covariance.accuracy.max() * threshold(exact.size)
    assert dense.worst_error(forecast.covariance, exact) < limit

    # The first dust has about the CMB's own BB. The second is a hundred times brighter, as at
    # 150 GHz, and is held to its own scatter.
    for amplitudes, is_bright in (([6e-4, 3e-4], False), ([0.06, 0.03], True)):
        dusty = toast.theory() + toast.dust(amplitudes)
        mean, exact = moments(dusty)
        predicted = forecast.windows @ (dusty[[2, 3, 5]] * dl_per_cl(toast.LMAX)).ravel()
        sigma = np.sqrt(exact.diagonal()) if is_bright else forecast.errors
        assert (np.abs(mean - predicted) < 0.1 * sigma).all()


@pytest.mark.slow
def test_healpys_skies_through_scipy(through_toast, public_data):
    rng, fits = np.random.default_rng(30), []
    for _ in range(400):
        sky = toast.filtered(public_data, toast.sky(toast.theory(), rng))
        fits.append(gc.estimate_map(through_toast, sky + toast.noise(public_data, rng), unit="uK"))
    values, errors = (np.array([getattr(fit, x) for fit in fits]) for x in ("values", "errors"))
    quoted = np.sqrt(np.mean(errors**2, axis=0))
    assert (np.abs(values.mean(axis=0) - fits[0].expected) < 0.2 * quoted).all()
    assert_scatter(values, fits[0].expected, quoted, bias=0.03, width=0.02)
    assert abs(np.mean([fit.probability for fit in fits]) - 0.5) < threshold(1) / np.sqrt(12 * 400)


@pytest.mark.slow
def test_a_pipeline_agrees_with_the_matrix_that_it_hides(through_toast, public_data, tmp_path):
    def through(sky, path):
        hp.write_map(path, toast.filtered(public_data, sky), nest=True, column_units="uK")

    keys = {"outputs": str(tmp_path / "{sky}.out.fits"), "folder": tmp_path / "skies"}
    with pytest.raises(gc.InputError, match="300 of 300 are missing"):
        toast.model(public_data, filter={"pipeline": keys})
    filter_skies(tmp_path / "skies", through)
    # The pipeline's noise is not the matrix's, so it gets the matrix's sky and its own noise.
    piped = toast.model(public_data, filter={"pipeline": keys})
    assert np.array_equal(piped.ells, through_toast.ells)
    found = gc.estimate(piped, through_toast._model.weights.signal + piped._model.weights.noise)
    pulls = (found.values - found.expected) / np.sqrt(piped._model.covariance.of_mean)
    assert np.sqrt(np.mean(pulls**2)) < 2 and np.abs(pulls).max() < 5
    assert (np.abs(found.values - found.expected) < 0.5 * found.errors).all()


def small_model(instruments, **options):
    patch = gc.Patch(lon=40, lat=25, window=gc.Adaptive(radius_deg=35))
    bins, cl = gc.Bins(edges=(2, 8, 20, 33)), toy_spectra("QU", 47)
    options |= {"cl": cl, "stokes": "QU", "error_accuracy": 0.1, "check": False}
    return gc.build_model(patch, instruments, bins, **options)


def small(**changes):
    return gc.Instrument(nside=16, ordering="ring", beam=200, noise_rms=0.3, **changes)


@pytest.mark.parametrize("joint", [False, True])
def test_a_saved_model_gives_the_same_results(joint, tmp_path):
    if joint:
        named = {"a": small(filter=SCANS, frequency_ghz=95), "b": small(frequency_ghz=150)}
        named["c"] = small(filter=SCANS, frequency_ghz=280)
        model = small_model(named, foregrounds={"components": {"dust": DUST}})
    else:
        model = small_model(small(filter=SCANS))
    gc.save_model(model, tmp_path / "model.npz")
    again, pseudo = gc.load_model(tmp_path / "model.npz"), gc.simulate(model, 200, seed=1)
    assert_allclose(gc.simulate(again, 200, seed=1), pseudo, rtol=1e-6)
    first, second = gc.estimate(model, pseudo[0]), gc.estimate(again, pseudo[0])
    assert_allclose(second.values, first.values, rtol=1e-9)
    assert_allclose(second.covariance, first.covariance, rtol=1e-9)
    # The mean is itself known from 40 skies of each shell, at the worst.
    pulls = (pseudo.mean(axis=0) - again.mean) / pseudo.std(axis=0)
    assert np.abs(pulls).max() < threshold(pulls.size) * np.sqrt(1 / 200 + 1 / 40)


def test_emptied_bins_are_named(caplog):
    small_model(small(filter={"scans": {"order": 4, "angles_deg": 10, "length_deg": 60}}))
    (warning,) = [text for text in caplog.messages if "emptied" in text]
    assert "EE ℓ 2–7" in warning and "BB ℓ 2–7" in warning and "20–32" not in warning


def test_a_pipeline_has_only_its_own_skies(tmp_path):
    def through(sky, path):
        hp.write_map(path, hp.smoothing(sky, np.radians(4)), column_units="uK", overwrite=True)

    keys = {"outputs": str(tmp_path / "{sky}.out.fits"), "folder": tmp_path, "count": 150}
    with pytest.raises(gc.InputError, match="Filter the skies in"):
        small_model(small(filter={"pipeline": keys}))
    filter_skies(tmp_path, through)
    model = small_model(small(filter={"pipeline": keys}))
    gc.save_model(model, tmp_path / "model.npz")
    assert len(gc.simulate(gc.load_model(tmp_path / "model.npz"), 40, seed=0)) == 40
    with pytest.raises(gc.InputError, match="41 realisations need as many whole skies"):
        gc.simulate(model, 41, seed=0)
    with pytest.raises(gc.InputError, match="does not follow its sky, so it looks stale"):
        small_model(small(filter={"pipeline": keys}, pixel_window=False))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (np.eye(3), "neither a SciPy sparse matrix nor a dict"),
        ({"scan": {}}, "Did you mean scans"),
        ({"pipeline": {"outputs": "{sky}.fits"}}, '"folder"'),
    ],
)
def test_a_filter_that_is_none_is_refused(given, message):
    with pytest.raises(gc.InputError, match=message):
        small_model(small(filter=given))
