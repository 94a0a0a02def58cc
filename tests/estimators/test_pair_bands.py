"""The banded covariance of the pairs, against dense algebra."""

import numpy as np
import pytest

from gaborcl._estimators.pair_bands import PairBands, PairCovariance, Whitening
from gaborcl._survey.pairing import Pairing

BINS = 5


def banded(pairs, rng):
    """A covariance that reaches two bins, as blocks and as (pairs, bins, pairs, bins)."""
    lag = np.subtract.outer(range(BINS), range(BINS))
    factor = rng.normal(size=(pairs, BINS, 3 * pairs, BINS)) * ((lag >= 0) & (lag <= 2))[:, None]
    dense = np.einsum("pbxy,qcxy->pbqc", factor, factor)
    blocks = np.zeros((3, BINS, pairs, pairs))
    for k in range(3):
        for b in range(BINS - k):
            blocks[k, b] = dense[:, b, :, b + k]
    return PairCovariance(blocks), dense


def test_it_acts_as_the_dense_matrix():
    rng = np.random.default_rng(0)
    covariance, dense = banded(4, rng)
    dense, rows = dense.reshape(20, 20), rng.normal(size=(3, 4, BINS))
    flat, whiten = rows.reshape(3, -1), Whitening(covariance)
    np.testing.assert_allclose(covariance.dense(), dense)
    np.testing.assert_allclose(covariance.variances.ravel(), dense.diagonal())
    np.testing.assert_allclose(covariance.sandwich(rows), flat @ dense @ flat.T)
    solved = np.linalg.solve(dense, flat.T).T
    np.testing.assert_allclose(whiten(rows) @ whiten(rows).T, flat @ solved.T)
    np.testing.assert_allclose(whiten.before(whiten(rows)).reshape(3, -1), solved)


@pytest.mark.parametrize("autos", [True, False])
def test_rescaling_gives_the_other_sky_and_keeps_correlations_between_bins(autos):
    rng = np.random.default_rng(1)
    modes = rng.uniform(30, 90, (3, 1)).repeat(BINS, 1)
    bands = PairBands(Pairing("QU", 3, autos), None, None, None, modes, None)
    skies = [np.einsum("ikb,jkb->ijb", x, x) for x in rng.normal(size=(2, 6, 12, 1))]
    old, new = (bands.wick(sky.repeat(BINS, 2)) for sky in skies)
    lags = np.array([[1.3] * BINS, [-0.2] * (BINS - 1) + [0]])[..., None, None]
    found = PairCovariance(lags * old.blocks).rescaled(old, new)
    np.testing.assert_allclose(found.blocks, lags * new.blocks, atol=1e-8)
