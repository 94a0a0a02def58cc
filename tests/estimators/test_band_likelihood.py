from dataclasses import replace

import numpy as np
import pytest
from montecarlo import threshold
from scipy.optimize import minimize_scalar
from scipy.stats import wishart
from surveys import fitted, small_survey

from gaborcl._analysis.basis import make_basis
from gaborcl._estimators.results.band_likelihood import BandLikelihood
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.bands import Bins
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.windows import Patch, TopHat

SKY = np.array([[900.0, -20, 0], [-20, 3, 0], [0, 0, 0.01]])
NOISE = np.diag([50.0, 0.5, 0.5])
MODES = np.array([6, 25])


def likelihood(names, data, noise=NOISE):
    """That of two bins of a whole sky, and what lists their matrices as band powers."""
    pairs = [tuple("TEB".index(field) for field in name) for name in names]

    def listed(matrices):
        return np.concatenate([np.broadcast_to(matrices, (2, 3, 3))[:, a, b] for a, b in pairs])

    total = SKY + NOISE
    wick = [
        [total[a, c] * total[b, d] + total[a, d] * total[b, c] for c, d in pairs] for a, b in pairs
    ]
    found = BandLikelihood(
        spectrum=np.repeat(names, 2),
        lmin=np.tile([2, 4], len(names)),
        values=listed(data - NOISE),
        fiducial=listed(SKY),
        noise=listed(noise),
        covariance=np.kron(wick, np.diag(1 / MODES)),
    )
    return found, listed


DATA = np.array([wishart(n, (SKY + NOISE) / n).rvs(random_state=n) for n in MODES])


@pytest.mark.parametrize(
    ("names", "kept"),
    [(SPECTRA["I"], [0]), (SPECTRA["QU"], [1, 2]), (SPECTRA["IQU"], [0, 1, 2])],
)
def test_a_whole_sky_has_the_wishart_likelihood(names, kept):
    found, listed = likelihood(names, DATA)
    block = np.ix_(kept, kept)

    def exact(sky):
        return sum(
            wishart(n, (sky + NOISE)[block] / n).logpdf(data[block])
            for n, data in zip(MODES, DATA, strict=True)
        )

    for sky in (0.4 * SKY, np.array([[1500, 30, -1], [30, 2, -0.1], [-1, -0.1, 0.2]])):
        ratio = found(listed(sky)) - found(listed(SKY))
        assert ratio == pytest.approx(exact(sky) - exact(SKY), rel=1e-8)
    assert found(listed(-100 * SKY)) == -np.inf


@pytest.mark.parametrize(
    ("name", "data", "noise"),
    [("TE", DATA, NOISE), ("BB", -DATA, NOISE), ("BB", DATA, np.nan * NOISE)],
    ids=["a cross-spectrum alone", "power below minus the noise", "unknown noise"],
)
def test_bins_without_a_skewed_form_are_gaussian(name, data, noise):
    found, listed = likelihood([name], data, noise)
    total = SKY + NOISE
    variance = total[0, 0] * total[1, 1] + total[0, 1] ** 2 if name == "TE" else 2 * 0.51**2
    assert not found.skewed.any()
    expected = -0.5 * (MODES * listed(data - total) ** 2 / variance).sum()
    assert found(listed(SKY)) == pytest.approx(expected)


def test_a_correlation_above_one_leaves_the_auto_spectra_skewed():
    data = DATA.copy()
    data[0, 0, 1] = data[0, 1, 0] = -1e3
    found, listed = likelihood(SPECTRA["IQU"], data)
    assert found.skewed.reshape(6, 2).T.tolist() == [[1, 0, 1, 1, 0, 0], [1] * 6]
    assert np.isfinite(found(listed(SKY)))


@pytest.mark.parametrize(("stokes", "amplitude"), [("I", 0.4), ("IQU", 2.0)])
def test_intervals_cover_the_amplitude_of_skies_unlike_the_configured_one(stokes, amplitude):
    """Only the lowest bin is used. A Gaussian's 68% would cover 97% and 37% of these."""
    patch = Patch(lon=0, lat=90, window=TopHat(radius_deg=60, taper_deg=25))
    survey = small_survey([patch], stokes=stokes, ells="default")
    model, _, _, gls = fitted(survey, Bins(edges=(2, 12, 22, 33), shape="template"))
    other = replace(survey, cl=amplitude * survey.cl)
    skies = model.weights.values(Simulator(other, 2, make_basis(other)).pseudo_cl(range(640)))
    forecast, excess = gls.forecast(), []
    used = forecast.lmin == 2
    for values in skies:
        found = BandLikelihood(
            spectrum=forecast.spectrum[used],
            lmin=forecast.lmin[used],
            values=values[used],
            fiducial=forecast.expected[used],
            noise=forecast.noise[used],
            covariance=forecast.covariance[np.ix_(used, used)],
        )

        def chi2(a, found=found):
            return -2 * found(a * forecast.expected[used])

        best = minimize_scalar(chi2, bounds=(0.01, 10), options={"xatol": 1e-2})
        excess.append(chi2(amplitude) - best.fun)
    for claimed, limit in ((0.683, 1), (0.95, 3.84)):
        allowed = threshold(4) * np.sqrt(claimed * (1 - claimed) / len(skies))
        assert np.mean(np.array(excess) < limit) == pytest.approx(claimed, abs=allowed)
