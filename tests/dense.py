"""Dense pixel algebra: the ground truth, which shares no code with the product.

C̃_ℓ = tᵀQ_ℓ t with Q_jk = Δ² w_j w_k P_ℓ(n_j·n_k)/4π, so for a pixel covariance C the mean is
tr(Q C) and the covariance is 2 tr(Q C Q′ C).
"""

import healpy as hp
import numpy as np
from numpy.polynomial.legendre import legval


def cosines(nside, pixels):
    vectors = np.array(hp.pix2vec(nside, pixels)).T
    return np.clip(vectors @ vectors.T, -1, 1)


def sky_covariance(nside, pixels, cl):
    return legval(cosines(nside, pixels), (2 * np.arange(len(cl)) + 1) * cl / (4 * np.pi))


def angles(nside, pixels, lon, lat):
    centre = hp.ang2vec(lon, lat, lonlat=True)
    return np.degrees(np.arccos(np.clip(centre @ np.array(hp.pix2vec(nside, pixels)), -1, 1)))


def gaussian(nside, pixels, lon, lat, fwhm_deg):
    sigma = fwhm_deg / np.sqrt(8 * np.log(2))
    theta = angles(nside, pixels, lon, lat)
    return np.exp(-0.5 * (theta / sigma) ** 2) * (theta <= 3 * sigma)


def tophat(nside, pixels, lon, lat, radius_deg):
    return 1.0 * (angles(nside, pixels, lon, lat) <= radius_deg)


def quadratic_forms(nside, pixels, weight, ells):
    """Q for each ℓ. `weight` is one map, or one for each ℓ."""
    x = cosines(nside, pixels)
    weights = np.broadcast_to(weight, (len(ells), len(pixels))) * hp.nside2pixarea(nside)
    return np.array(
        [
            np.outer(w, w) * legval(x, np.eye(ell + 1)[ell]) / (4 * np.pi)
            for w, ell in zip(weights, ells, strict=True)
        ]
    )


def without_dipole(nside, pixels, weight, forms):
    """The forms of a map whose monopole and dipole are first fitted under `weight` and removed."""
    templates = np.vstack([np.ones(len(pixels)), hp.pix2vec(nside, pixels)]).T
    fit = np.linalg.solve(templates.T * weight @ templates, templates.T * weight)
    projector = np.eye(len(pixels)) - templates @ fit
    return projector.T @ forms @ projector


def mean(forms, covariance):
    return np.einsum("ijk,jk->i", forms, covariance)


def traces(first, second):
    """tr(A_i B_j) for two stacks of matrices."""
    return first.reshape(len(first), -1) @ second.transpose(0, 2, 1).reshape(len(second), -1).T


def covariance(forms, pixel_covariance, other_forms=None):
    left = forms @ pixel_covariance
    return 2 * traces(left, left if other_forms is None else other_forms @ pixel_covariance)


def worst_error(matrix, truth, rows=None, columns=None):
    """The largest difference in units of √(M_ii M_jj), of `truth` unless others are given."""
    rows, columns = (np.diag(truth if x is None else x) for x in (rows, columns))
    return np.abs((matrix - truth) / np.sqrt(np.outer(rows, columns))).max()
