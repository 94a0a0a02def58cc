from dataclasses import replace

import dense
import numpy as np
import pytest
from montecarlo import assert_scatter, threshold
from surveys import fitted, lumpy, modelled, small_survey

from gaborcl import Adaptive, Bins, Gaussian, InputError, Patch
from gaborcl._analysis.basis import make_basis
from gaborcl._estimators.covariance.noise_part import noise_part
from gaborcl._estimators.covariance.readout import BandReadout
from gaborcl._estimators.likelihood.model import likelihood_model
from gaborcl._estimators.model import Choices, Model
from gaborcl._estimators.results.checks import study_warnings
from gaborcl._moments.linalg import packing
from gaborcl._moments.simulated_noise import check_simulations, simulate_noise, simulated_noise
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.sources.stripes import Stripes

BINS = Bins(edges=(2, 22, 42, 65))


def survey_at(*lats, **options):
    return small_survey(
        [Patch(lon=30, lat=lat, window=Gaussian(fwhm_deg=35)) for lat in lats], nside=32, **options
    )


def noise_terms(survey, model, noise):
    """M^N and M^X of the first patch."""
    tensors = likelihood_model(survey, model.kernel, model.signal, noise, model.weights)
    mixed = packing(len(survey.ells)).unpack(tensors.fiducial @ tensors.blocks[0].chi_prime)
    return np.array([noise.covariance[0, 0], mixed])


def test_matrices_approach_the_analytic_ones_as_one_over_root_n():
    survey = survey_at(90, pattern=lumpy)
    model, simulator = modelled(survey, BINS), Simulator(survey, 1, make_basis(survey))
    batches = [simulate_noise(simulator, range(k, k + 500)) for k in range(0, 8000, 500)]
    truth = noise_terms(survey, model, model.noise)
    unit = np.sqrt(np.einsum("kii,kjj->kij", truth, truth))

    def rms_error(groups):
        terms = [noise_terms(survey, model, simulated_noise(survey, group)) for group in groups]
        return np.sqrt((((terms - truth) / unit) ** 2).mean(axis=(0, 2, 3)))

    few, many = rms_error([[b] for b in batches]), rms_error([batches[k::4] for k in range(4)])
    assert few[0] == pytest.approx(500**-0.5, rel=0.2)
    # Each rms has some 50 independent terms or more, so their ratio is good to about 10%.
    np.testing.assert_allclose(few / many, 2, rtol=0.3)


@pytest.mark.parametrize(
    ("lats", "options"), [((25,), {"pattern": lumpy}), ((-90,), {"cross": True}), ((10, -60), {})]
)
def test_any_patch_is_measured_in_its_own_frame(lats, options):
    survey, count = survey_at(*lats, **options), 600
    model = modelled(survey, BINS)
    batch = simulate_noise(Simulator(survey, 1, make_basis(survey)), range(count))
    simulated, limit = (
        simulated_noise(survey, [batch]),
        threshold(len(survey.ells) ** 2) * np.sqrt(3 / count),
    )
    found, truth = (noise_terms(survey, model, noise) for noise in (simulated, model.noise))
    assert dense.worst_error(found[0], truth[0]) < limit
    # M^X averages over m as well, and is the term that a wrong frame would spoil.
    assert dense.worst_error(found[1], truth[1]) < limit / 2
    np.testing.assert_allclose(simulated.mean, model.noise.mean, rtol=limit / 2)


@pytest.mark.slow
@pytest.mark.parametrize("stokes", ["I", "QU"])
def test_stripes_bias_a_white_model_but_not_a_simulated_one(stokes):
    white = survey_at(25, stokes=stokes)
    striped = replace(
        white.channels[0], noise=Stripes(60, 1.5, variance=white.channels[0].variance)
    )
    survey = replace(white, channels=(striped,))
    simulator, naive = Simulator(survey, 1, make_basis(survey)), fitted(white, BINS)[-1]
    data = simulator.pseudo_cl(range(1500))
    assert "are biased in" in study_warnings(naive.estimates(data).values, naive.forecast())[0]
    _, _, covariance, estimator = fitted(survey, BINS, simulations=2000)
    forecast, values = estimator.forecast(), estimator.estimates(data).values
    limit = threshold(len(forecast.errors))
    own_error = {"bias": limit / np.sqrt(2000), "width": limit * covariance.accuracy}
    assert_scatter(values, forecast.expected, forecast.errors, **own_error)


@pytest.mark.slow
def test_errors_allow_for_weights_fitted_to_the_same_few_simulations():
    """Without that allowance, these errors would be a quarter too small."""
    survey, ratios = (
        small_survey(
            [Patch(lon=0, lat=90, window=Gaussian(fwhm_deg=35))],
            noise=1e3,
            ells=np.arange(3, 33, 3),
        ),
        [],
    )
    bins = Bins(edges=(2, 17, 33))
    exact = modelled(survey, bins).input_covariance(0)
    for seed in range(30):
        model = modelled(survey, bins, seed, simulations=40)
        weights = model.weights.reported[:, 0]
        true = (weights @ exact @ weights.T).diagonal() * (1 + 1 / 40)
        ratios.append((model.covariance.total.diagonal() / true).mean())
    assert abs(np.mean(ratios) - 1) < threshold(1) * np.std(ratios) / np.sqrt(len(ratios))


def test_too_few_simulations(caplog):
    with pytest.raises(InputError, match="At least 200 are needed"):
        check_simulations(150, 100)
    check_simulations(2000, 100)
    assert not caplog.text
    check_simulations(500, 100)
    assert "20% larger" in caplog.text


def paired(survey, count=100, seed=1, reader=None):
    """The weights and covariance from the pairs of so many noise maps."""
    model = Model(survey, Choices(BINS, count, keeps_noise_maps=True, noise_seed=seed))
    model.probe_seed, model.stored_noise = seed, [reader]
    return model.weights, model.covariance


@pytest.mark.slow
def test_a_hundred_paired_maps_give_the_true_errors_of_white_noise(caplog):
    survey, ratios, stated = survey_at(90, noise=30), [], []
    exact = modelled(survey, BINS)
    covariance = exact.input_covariance(0)
    best = np.sqrt(exact.weights.exact.sum(axis=0).diagonal())
    for seed in range(12):
        weights, found = paired(survey, seed=seed)
        rows = weights.reported[:, 0]
        of_mean = exact.noise.covariance[0, 0] / 100
        true = np.sqrt((rows @ (covariance + of_mean) @ rows.T).diagonal())
        assert (true < 1.02 * best).all()
        ratios.append(np.sqrt(found.parts.sum(axis=0).diagonal()) / true)
        stated.append(found.accuracy)
    pulls = (np.array(ratios) - 1) / stated
    assert np.abs(pulls.mean(axis=0)).max() < threshold(3) / np.sqrt(12)
    assert np.abs(pulls).max() < threshold(pulls.size)
    assert not caplog.text


@pytest.mark.parametrize(
    ("stokes", "striped", "count"),
    [
        ("I", True, 10),
        pytest.param("I", False, 10, marks=pytest.mark.slow),
        pytest.param("I", True, 30, marks=pytest.mark.slow),
        pytest.param("QU", False, 10, marks=pytest.mark.slow),
        pytest.param("QU", True, 10, marks=pytest.mark.slow),
    ],
)
def test_few_paired_maps_give_errors_as_good_as_they_claim(stokes, striped, count):
    """The weights follow these maps' chance, and do worse on others."""
    patch = Patch(lon=30, lat=25, window=Adaptive(radius_deg=40))
    survey = small_survey([patch], nside=32, stokes=stokes, ells="default", noise=100)
    model, trials = modelled(survey, BINS), 32
    if striped:
        noise = Stripes(60, 1.5, variance=survey.channels[0].variance)
        survey = replace(survey, channels=(replace(survey.channels[0], noise=noise),))
    basis, log_ratios, stated = make_basis(survey), [], []
    samples = simulate_noise(Simulator(survey, trials, basis), range(1000)).samples
    others = survey.pairing.averaged(samples)
    for seed in range(trials):
        batch = simulate_noise(Simulator(survey, seed, basis), range(count), keep_maps=True)
        noise = simulated_noise(survey, [batch])
        own = Model(survey, model.choices, kernel=model.kernel, signal=model.signal, noise=noise)
        weights = own.weights
        readout = BandReadout(survey, weights, own.pair_weights, own.to_cmb)
        part = noise_part(survey, weights, noise, readout, independent=False)
        variance, true = part.covariance.diagonal(), (weights.values(others) ** 2).mean(axis=0)
        log_ratios.append(np.log(variance / true))
        stated.append(np.sqrt(part.uncertainty) / variance)
    # A trial's bins share their maps, so each trial counts once.
    limit = threshold(2) / np.sqrt(trials)
    offsets = np.mean(log_ratios, axis=1)
    assert abs(offsets.mean()) < limit * offsets.std()
    squared_pulls = (np.array(log_ratios) / stated) ** 2
    assert squared_pulls.mean() < 1 + limit * np.sqrt(2)


def test_a_hundred_paired_maps_give_the_scatter_of_stripes():
    white = survey_at(25, noise=10)
    noise = Stripes(60, 1.5, variance=white.channels[0].variance)
    survey = replace(white, channels=(replace(white.channels[0], noise=noise),))
    weights, found = paired(survey)
    values = weights.values(Simulator(survey, 2, make_basis(survey)).pseudo_cl(range(3000)))
    limit = threshold(3)
    errors = np.sqrt(found.parts.sum(axis=0).diagonal())
    assert_scatter(
        values, weights.expected, errors, bias=limit / 10, width=limit * found.accuracy + 0.005
    )


@pytest.mark.parametrize(
    ("level_scatter", "pattern", "said"),
    [(0, 0, None), (0.15, 0, "scatter more than Gaussian"), (0, 0.3, "share a fixed pattern")],
)
def test_simulations_that_pairs_cannot_describe_are_named(caplog, level_scatter, pattern, said):
    survey = survey_at(25, noise=30)
    sigma = np.sqrt(survey.channels[0].variance)
    fixed = pattern * np.random.default_rng(1000).normal(size=sigma.shape)

    def read(stream, index):
        rng = np.random.default_rng(index)
        return sigma * (fixed + (1 + level_scatter * rng.normal()) * rng.normal(size=sigma.shape))

    paired(survey, reader=read)
    assert [said in line for line in caplog.messages] == ([True] if said else [])


def test_pairs_do_not_depend_on_the_batches():
    survey = survey_at(25, 50)
    simulator = Simulator(survey, 1, make_basis(survey))
    whole, cut = (
        simulated_noise(survey, [simulate_noise(simulator, run, keep_maps=True) for run in runs])
        for runs in ([range(90)], [range(7), range(7, 70), range(70, 90)])
    )
    assert (whole.covariance == cut.covariance).all()
