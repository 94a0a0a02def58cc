"""The Fisher matrix of a survey's pixels, by dense algebra on healpy's modes."""

import healpy as hp
import numpy as np
from dense_modes import noise_covariance, sky_covariance
from scipy.linalg import null_space


def usable(survey):
    """An orthonormal basis of the maps that are unmasked and hold none of the templates."""
    shape, unknown = (len(survey.stokes), len(survey.pixels)), []
    seen = np.repeat(survey.mask > 0, [field.parts for field in survey.fields], axis=0).ravel()
    for template in survey.templates:
        temperature = np.array([name == "I" for name in survey.stokes])[:, None]
        unknown += [template * temperature, template * ~temperature]
    if survey.remove_dipole:
        for shape_on_sky in (np.ones(shape[1]), *hp.pix2vec(survey.geometry.nside, survey.pixels)):
            unknown.append(np.vstack([shape_on_sky, np.zeros((shape[0] - 1, shape[1]))]))
    basis = np.eye(len(seen))[:, seen]
    return (
        basis @ null_space(np.reshape(unknown, (len(unknown), -1))[:, seen]) if unknown else basis
    )


def optimal_covariance(survey, bands):
    """The inverse of F = ½ tr(C⁻¹ C_b C⁻¹ C_b′), for the reported bands."""
    basis = usable(survey)
    covariance = basis.T @ (sky_covariance(survey) + noise_covariance(survey)) @ basis
    white = np.linalg.solve(np.linalg.cholesky(covariance), basis.T)
    slopes = np.array(
        [(white @ sky_covariance(survey, x) @ white.T).ravel() for x in bands.derivatives()]
    )
    return np.linalg.inv(slopes @ slopes.T / 2)[np.ix_(bands.reported, bands.reported)]


def optimal_errors(survey, bands):
    return np.sqrt(optimal_covariance(survey, bands).diagonal())
