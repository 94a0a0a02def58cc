from math import factorial

import ducc0
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import sph_harm_y

from gaborcl._sphere.legendre import legendre, legendre_by_m, wigner_d


@given(m=st.integers(0, 80), theta=st.floats(0.01, 3.13))
def test_agrees_with_scipy(m, theta):
    truth = sph_harm_y(np.arange(m, m + 70), m, theta, 0).real
    found = legendre(np.array([m]), 70, np.array([theta]))[:, 0, 0]
    np.testing.assert_allclose(found, truth, atol=1e-11)


@pytest.mark.parametrize(("lmax", "m"), [(4096, 1300), (16384, 5000)])
def test_survives_a_start_that_underflows(lmax, m):
    theta = np.array([0.33, 0.36])
    assert (np.sin(theta) ** m == 0).all()
    alm = np.zeros((1, lmax + 1), complex)
    alm[0, lmax] = 1
    order = {"mval": np.array([m], np.uint64), "mstart": np.zeros(1, np.uint64)}
    truth = ducc0.sht.alm2leg(alm=alm, lmax=lmax, theta=theta, **order)[0, :, 0].real
    assert np.abs(truth).min() > 1e-3
    np.testing.assert_allclose(
        legendre(np.array([m]), lmax + 1 - m, theta)[-1, 0], truth, atol=1e-8
    )


def test_the_cut_in_m_keeps_the_addition_theorem():
    theta, lmax = np.linspace(0.002, 0.33, 25), 1024
    total = np.zeros((lmax + 1, len(theta)))
    for m, rings, values in legendre_by_m(theta, lmax):
        total[m:, rings] += (2 if m else 1) * values[0][0] ** 2
    np.testing.assert_allclose(
        total * 4 * np.pi / (2 * np.arange(lmax + 1) + 1)[:, None], 1, atol=1e-9
    )


@given(m=st.integers(0, 6), other=st.integers(-2, 2), theta=st.floats(0.01, 3.13))
def test_wigner_d_is_wigners_own_sum(m, other, theta):
    found, cos, sin = (
        wigner_d(9, np.array([theta]), m, other)[:, 0],
        np.cos(theta / 2),
        np.sin(theta / 2),
    )
    assert not found[: max(m, abs(other))].any()
    for j in range(max(m, abs(other)), 10):
        norm = np.sqrt(np.prod([float(factorial(k)) for k in (j + m, j - m, j + other, j - other)]))
        terms = [
            (-1) ** (m - other + s)
            * cos ** (2 * j + other - m - 2 * s)
            * sin ** (m - other + 2 * s)
            / np.prod([float(factorial(k)) for k in (j + other - s, s, m - other + s, j - m - s)])
            for s in range(max(0, other - m), min(j + other, j - m) + 1)
        ]
        assert found[j] == pytest.approx(norm * sum(terms), abs=1e-11)
