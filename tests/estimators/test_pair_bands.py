"""The banded covariance of the pairs, against dense algebra."""

import numpy as np
import pytest

from gaborcl._errors import InputError
from gaborcl._estimators.band_powers.pair_bands import PairBands
from gaborcl._estimators.band_powers.pair_covariance import PairCovariance, Whitening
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
    flat = rows.reshape(3, -1)
    np.testing.assert_allclose(covariance.dense(), dense)
    np.testing.assert_allclose(covariance.variances.ravel(), dense.diagonal())
    np.testing.assert_allclose(covariance.sandwich(rows), flat @ dense @ flat.T)


def test_whitening_inverts_each_bin():
    rng = np.random.default_rng(0)
    blocks, rows = banded(4, rng)[0].blocks[:1], rng.normal(size=(1, 3, 4, BINS))
    flat, whiten = rows.reshape(3, -1), Whitening.of(blocks)
    solved = np.linalg.solve(PairCovariance(blocks).dense(), flat.T).T
    (white,) = whiten(rows)
    np.testing.assert_allclose(white @ white.T, flat @ solved.T)
    np.testing.assert_allclose(whiten.before(white[None]).reshape(3, -1), solved)


@pytest.mark.parametrize("neighbours", [0.5, 1, 1.2, 2, 5])
def test_it_is_definite_when_the_dense_matrix_is(neighbours):
    blocks = banded(4, np.random.default_rng(0))[0].blocks
    scaled = PairCovariance(blocks * np.reshape([1, neighbours, neighbours], (3, 1, 1, 1)))
    assert scaled.is_definite == (np.linalg.eigvalsh(scaled.dense())[0] > 0)


def test_a_covariance_that_must_be_damped_says_so_and_one_beyond_cure_is_refused(caplog):
    def joined(blocks):
        return PairCovariance(blocks).made_definite()

    blocks = banded(4, np.random.default_rng(0))[0].blocks
    np.testing.assert_array_equal(joined(blocks).blocks, blocks)
    assert not caplog.text
    blocks[1:] *= 5
    assert np.linalg.eigvalsh(joined(blocks).dense())[0] > 0
    assert "neighbouring bins is multiplied by" in caplog.text
    blocks[0, 2] *= -1
    with pytest.raises(InputError, match="no usable covariance"):
        joined(blocks)


@pytest.mark.parametrize("autos", [True, False])
def test_rescaling_gives_the_other_sky_and_keeps_correlations_between_bins(autos):
    rng = np.random.default_rng(1)
    modes = rng.uniform(30, 90, (3, 1)).repeat(BINS, 1)
    bands = PairBands(Pairing("QU", 3, autos), None, None, None, modes, None)
    old, new = rng.normal(size=(2, 1, 6, 12)).repeat(BINS, axis=1)
    before, after, overlap = bands.wick(np.array([old @ old.mT, new @ new.mT, new @ old.mT]))
    lags = np.array([[1.3] * BINS, [-0.2] * (BINS - 1) + [0]])[..., None, None]
    found = PairCovariance(lags * before).rescaled(before, after, overlap)
    np.testing.assert_allclose(found.blocks, lags * after, atol=1e-8)
