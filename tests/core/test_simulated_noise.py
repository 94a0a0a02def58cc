from dataclasses import replace

import dense
import numpy as np
import pytest
from montecarlo import assert_scatter, threshold
from surveys import lumpy, small_survey

from gaborcl import Bins, Gaussian, InputError, Patch
from gaborcl._core.build import analytic_model
from gaborcl._core.estimate import Estimator
from gaborcl._core.linalg import packing
from gaborcl._core.noise import Stripes
from gaborcl._core.polar import polar_basis
from gaborcl._core.simulate import Simulator
from gaborcl._core.simulated_noise import check_simulations, sum_noise, with_simulated_noise
from gaborcl._core.statistics import statistics

BINS = Bins(edges=(2, 22, 42, 65))


def survey_at(*lats, **options):
    return small_survey(
        [Patch(lon=30, lat=lat, window=Gaussian(fwhm_deg=35)) for lat in lats], nside=32, **options
    )


def noise_terms(model):
    """M^N and M^X of the first block."""
    block = model.blocks[0]
    return packing(len(model.ells)).unpack(np.array([block.noise_covariance, block.chi_prime[-1]]))


def test_matrices_approach_the_analytic_ones_as_one_over_root_n():
    survey = survey_at(90, pattern=lumpy)
    model, simulator = analytic_model(survey, BINS), Simulator(survey, 1, polar_basis(survey))
    batches = [
        sum_noise(simulator, model, range(start, start + 500)) for start in range(0, 8000, 500)
    ]
    truth = noise_terms(model)
    unit = np.sqrt(np.einsum("kii,kjj->kij", truth, truth))

    def rms_error(groups):
        terms = [noise_terms(with_simulated_noise(model, group, cross=False)) for group in groups]
        return np.sqrt((((terms - truth) / unit) ** 2).mean(axis=(0, 2, 3)))

    few, many = (
        rms_error([[batch] for batch in batches]),
        rms_error([batches[k::4] for k in range(4)]),
    )
    assert few[0] == pytest.approx(500**-0.5, rel=0.2)
    # Each rms has some 50 independent terms or more, so their ratio is good to about 10%.
    np.testing.assert_allclose(few / many, 2, rtol=0.3)
    errors = [
        Estimator(m, "gls").forecast().errors
        for m in (model, with_simulated_noise(model, batches, cross=False))
    ]
    np.testing.assert_allclose(*errors, rtol=threshold(3) / np.sqrt(2 * 8000))


@pytest.mark.parametrize(
    ("lats", "options"), [((25,), {"pattern": lumpy}), ((-90,), {"cross": True}), ((10, -60), {})]
)
def test_any_patch_is_measured_in_its_own_frame(lats, options):
    survey, count = survey_at(*lats, **options), 600
    model = analytic_model(survey, BINS)
    sums = sum_noise(Simulator(survey, 1), model, range(count))
    simulated = with_simulated_noise(model, [sums], cross="cross" in options)
    limit = threshold(len(survey.ells) ** 2) * np.sqrt(3 / count)
    for found, truth in zip(noise_terms(simulated), noise_terms(model), strict=True):
        assert dense.worst_error(found, truth) < limit
    # M^X averages over m as well, and is the term that a wrong frame would spoil.
    assert dense.worst_error(noise_terms(simulated)[1], noise_terms(model)[1]) < limit / 2
    np.testing.assert_allclose(simulated.noise, model.noise, rtol=limit / 2)


def test_stripes_bias_a_white_model_but_not_a_simulated_one():
    survey = survey_at(25)
    striped = replace(survey.channels[0], stripes=Stripes(knee=60, slope=1.5), correlated=True)
    survey = replace(survey, channels=(striped,))
    white, simulator = analytic_model(survey, BINS), Simulator(survey, 1)
    data = simulator.pseudo_cl(range(1500))
    naive = Estimator(white, "gls")
    assert statistics(naive.estimates(data), naive.forecast().expected).bias_sigma.max() > 1
    simulated = with_simulated_noise(white, [sum_noise(simulator, white, range(2000))], cross=False)
    estimator = Estimator(simulated, "gls")
    forecast, own_error = estimator.forecast(), threshold(3) / np.sqrt(2000)
    assert_scatter(
        estimator.estimates(data).values,
        forecast.expected,
        forecast.errors,
        bias=own_error,
        width=own_error / 2,
    )


def test_too_few_simulations(caplog):
    with pytest.raises(InputError, match="At least 200 are needed"):
        check_simulations(150, 100)
    check_simulations(2000, 100)
    assert not caplog.text
    check_simulations(500, 100)
    assert "20% too small" in caplog.text
