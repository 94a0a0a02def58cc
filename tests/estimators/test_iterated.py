"""`qml` by iteration, against dense algebra, the exact bound and simulated skies."""

import dense_modes
import healpy as hp
import numpy as np
import pytest
import toast
from montecarlo import assert_scatter, threshold
from numpy.testing import assert_allclose
from surveys import toy_spectra
from test_api_filters import DUST, SCANS, filter_skies

import gaborcl as gc
from gaborcl._analysis.basis import Basis, make_basis, plan_synthesis
from gaborcl._config.load import parse_config, read_yaml
from gaborcl._estimators.iterated_model import IteratedModel
from gaborcl._estimators.model import Choices, Model
from gaborcl._estimators.qml.iterated import IteratedQml
from gaborcl._estimators.qml.precision import Precision
from gaborcl._experiment.observe import read_cl, read_survey
from gaborcl._experiment.settings import Settings
from gaborcl._location import ROOT
from gaborcl._simulation.synthesis import make_synthesis
from gaborcl._survey.bands import dl_per_cl

NSIDE, LMAX = 16, 32
PIXELS = 12 * NSIDE**2
HOLES = 1.0 * (np.random.default_rng(31).random(PIXELS) > 0.1)
TEMPLATE = np.random.default_rng(32).normal(size=(3, PIXELS))


def instrument(**changes):
    keys = {"nside": NSIDE, "ordering": "ring", "beam": 300, "noise_rms": 0.3, "taper_deg": 0}
    return gc.Instrument(**keys | changes)


def model_of(instruments, stokes="QU", lat=25, **options):
    patch = gc.Patch(lon=40, lat=lat, window=gc.Adaptive(radius_deg=45))
    options |= {"cl": toy_spectra(stokes, LMAX), "stokes": stokes, "check": False}
    options.setdefault("error_accuracy", 0.03)
    return gc.build_model(patch, instruments, gc.Bins(edges=(4, 14, 24, 33)), **options)


@pytest.mark.parametrize(("lat", "tabled"), [(90, True), (25, True), (25, False), (None, True)])
def test_the_transpose_of_the_synthesis(lat, tabled):
    # Scans across a hit map read beyond the disc, so their tables are on the map's rings.
    seen = 0.3 * (hp.pix2vec(NSIDE, np.arange(PIXELS))[0] > -0.5)
    own = instrument() if lat else instrument(filter=SCANS, noise_rms=seen)
    survey = model_of(own, "IQU", lat or 25, error_accuracy=0.1)._survey
    basis = make_basis(survey, plan=plan_synthesis(survey)) if tabled else Basis()
    synthesis, rng = make_synthesis(survey, basis), np.random.default_rng(1)
    alm = synthesis.unit_modes(rng.standard_normal((2, 3 * synthesis.draws_per_column), "f4"))
    alm[:, synthesis.ell < 2] = 0
    maps = synthesis.maps(alm)
    maps += maps.std() * rng.standard_normal(maps.shape, "f4")
    forward = np.sum(maps * synthesis.maps(alm), dtype=float)
    assert synthesis.dot(synthesis.transposed(maps), alm) == pytest.approx(forward, rel=1e-5)


@pytest.mark.parametrize(
    ("changes", "options"),
    [
        ({"mask": HOLES}, {"templates": [TEMPLATE[1:]]}),
        ({"filter": SCANS}, {}),
        ({"filter": SCANS, "mask": HOLES, "noise_rms": 1e-3}, {}),
        ({"filter": SCANS, "mask": HOLES}, {"templates": [TEMPLATE[1:]]}),
    ],
)
def test_the_equation_is_symmetric_and_blind_to_masks_and_templates(changes, options):
    model = model_of(instrument(**changes), error_accuracy=0.1, **options)._model
    survey = model.survey
    precision = Precision(survey, survey.channels[0], IteratedModel(model).iteration.prior)
    size = 2 * len(survey.drawn_pixels)
    matrix = precision.of_sky(np.eye(size, dtype="f4").reshape(2, -1, size)).reshape(size, size)
    scale = np.abs(matrix).max()
    assert_allclose(matrix, matrix.T, atol=1e-5 * scale)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-5 * scale
    unseen = [np.tile(survey.mask[0] == 0, (2, 1)), *survey.templates]
    assert np.abs(precision.of_map(np.stack(unseen, axis=-1, dtype="f4"))).max() < 1e-4 * scale


def assert_honest(model, count=512):
    """Its realisations have the predicted mean, scatter and probabilities."""
    qml = model._estimator("qml")
    fits, forecast = qml.realisations(model._model.simulator(7), range(count)), qml.forecast()
    doubt = np.sqrt(qml.sampled.of_mean / forecast.errors**2).max()
    values, limit = fits.values[:, : len(forecast.errors)], threshold(len(forecast.errors))
    width = limit * qml.sampled.accuracy.max()
    assert_scatter(values, forecast.expected, forecast.errors, bias=limit * doubt, width=width)
    assert fits.converged.all() and (fits.probability < 0.01).mean() < 0.05
    return forecast


def test_through_scans_it_is_honest_beats_gls_and_is_saved(tmp_path, monkeypatch):
    model = model_of(instrument(filter=SCANS, mask=HOLES, noise_spectrum={"knee": 8, "slope": 2}))
    forecast = assert_honest(model)
    is_bb = forecast.spectrum == "BB"
    assert (forecast.errors < model._estimator("gls").forecast().errors)[is_bb].all()
    first = gc.estimate_map(model, TEMPLATE[1:], unit="uK", estimator="qml")
    gc.save_model(model, tmp_path / "model.npz")
    monkeypatch.delattr("gaborcl._estimators.model.shell_stream")
    again = gc.load_model(tmp_path / "model.npz")
    second = gc.estimate_map(again, TEMPLATE[1:], unit="uK", estimator="qml")
    np.testing.assert_equal(vars(first), vars(second))


@pytest.mark.slow
def test_channels_with_unlike_filters_and_dust():
    named = {
        "a": instrument(filter=SCANS, frequency_ghz=95, beam=400),
        "b": instrument(frequency_ghz=150),
        "c": instrument(filter=SCANS, frequency_ghz=280, beam=200),
    }
    dust = DUST | {"amplitude": {"EE": 30, "BB": 15}}
    priors = {"dust.index": 0.1, "dust.slope.EE": 0.1, "dust.slope.BB": 0.1}
    assert_honest(model_of(named, foregrounds={"components": {"dust": dust}, "priors": priors}))


@pytest.mark.slow
def test_a_pipeline_needs_scans_that_resemble_it(tmp_path):
    ring = hp.pix2ring(NSIDE, np.arange(PIXELS)) - 1

    def through(sky, path):
        means = np.array([np.bincount(ring, x) / np.bincount(ring) for x in sky])
        hp.write_map(path, sky - means[:, ring], column_units="uK")

    keys = {"outputs": str(tmp_path / "{sky}.out.fits"), "folder": tmp_path}
    with pytest.raises(gc.InputError, match="Filter the skies in"):
        model_of(instrument(filter={"pipeline": keys}))
    filter_skies(tmp_path, through)
    hidden = model_of(instrument(filter={"pipeline": keys}))
    with pytest.raises(gc.InputError, match="scans that resemble it"):
        gc.estimate_map(hidden, TEMPLATE[1:], unit="uK", estimator="qml")
    keys["scans"] = {"order": 0, "angles_deg": 0, "length_deg": 180}
    assert_honest(model_of(instrument(filter={"pipeline": keys})), count=80)


@pytest.mark.slow
def test_among_holes_it_reaches_the_bound():
    holes = read_yaml(ROOT / "workflow/studies/bmodes.yaml")["experiments"]["holes"]
    settings = Settings(parse_config({"experiments": {"a": holes}}).experiments["a"])
    choices = Choices(settings.bins, error_bound=True)
    model = Model(read_survey(settings, read_cl(settings)), choices)
    assert_near_the_bound(IteratedQml(model), model.limits.bound, 0.03)


def dense_bound(bands, modes, noise):
    """From the Fisher matrix ½ tr(C⁻¹ C_b C⁻¹ C_b′) of the pixels."""
    ell = dense_modes.mode_ells(toast.LMAX)
    total = noise + sum(x.T * cl[ell] @ x for x, cl in zip(modes, bands.cl, strict=False))
    values, vectors = np.linalg.eigh(total)
    # The filter removes a few modes altogether.
    kept = values > 1e-11 * values[-1]
    white, slopes = modes @ (vectors[:, kept] / np.sqrt(values[kept])), []
    for slope in bands.derivatives()[..., ell]:
        (spectrum,), inside = np.flatnonzero(slope.any(axis=1)), slope.any(axis=0)
        a, b = [(0, 0), (1, 1), (0, 1)][spectrum]
        product = white[a, inside].T * slope[spectrum, inside] @ white[b, inside]
        slopes.append((product if a == b else product + product.T).ravel())
    fisher = np.array(slopes) @ np.transpose(slopes) / 2
    return np.sqrt(np.linalg.inv(fisher).diagonal())[bands.reported]


def assert_near_the_bound(qml, bound, allowed):
    excess = qml.forecast().errors / bound - 1
    chance = threshold(len(excess)) * qml.sampled.accuracy
    assert (-chance < excess).all() and (excess < allowed + chance).all()
    assert abs(excess.mean()) < allowed


@pytest.mark.slow
def test_through_toasts_matrix_against_dense_algebra_and_healpys_skies(public_data):
    model, rng = toast.model(public_data), np.random.default_rng(31)
    qml, pixels = model._estimator("qml"), hp.ring2nest(toast.NSIDE, model._survey.pixels)
    dense_parts = toast.modes_and_noise(public_data, model._survey.pixels)
    assert_near_the_bound(qml, dense_bound(model._model.weights.bands, *dense_parts), 0.05)

    # The config knows of no dust.
    forecast = qml.forecast()
    doubt = np.sqrt(qml.sampled.of_mean / forecast.errors**2).max()
    # The errors follow the dust's own band powers, which is rough if it is far above the CMB.
    for amplitudes, width in (([6e-4, 3e-4], 0.05), ([0.06, 0.03], 0.15)):
        cl = toast.theory() + toast.dust(amplitudes)
        maps = [
            toast.filtered(public_data, toast.sky(cl, rng)) + toast.noise(public_data, rng)
            for _ in range(128)
        ]
        fits = qml.estimates(np.stack(maps, axis=-1)[None, 1:, pixels])
        predicted = forecast.windows @ (cl[[2, 3, 5]] * dl_per_cl(toast.LMAX)).ravel()
        quoted = np.sqrt(np.mean(fits.errors**2, axis=0))
        pulls = (fits.values.mean(axis=0) - predicted) / quoted
        assert np.abs(pulls).max() < threshold(len(pulls)) * np.hypot(doubt, 128**-0.5)
        assert_scatter(fits.values, predicted, quoted, bias=3 * doubt, width=width)
