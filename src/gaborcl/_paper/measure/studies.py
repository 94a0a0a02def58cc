"""What is drawn around an experiment's estimates."""

import numpy as np

from gaborcl._core.bands import dl_per_cl
from gaborcl._core.estimate import Estimator
from gaborcl._core.knox import knox_error
from gaborcl._core.linalg import packing
from gaborcl._paper.measure.common import nearest, scaled
from gaborcl._paper.stored import Arrays
from gaborcl._workflow.products import Products


def forecast(products: Products) -> Arrays:
    """What is known before any data, with patches taken as independent.

    At the inputs `ells`: the mean `signal` and `noise` over the coverage, in µK², and the noise
    as a D_ℓ. In the bins: the `binned` spectrum, the `expected` estimate, the Knox
    errors, and each estimator's Fisher errors.
    """
    survey, model = products.survey, products.model()
    bands, view, factor = model.bands, survey.view(0), dl_per_cl(survey.lmax)
    covered = view.coverage(view.weights[0])
    gls, likelihood = Estimator(model, "gls").forecast(), Estimator(model, "likelihood").forecast()
    arrays = {
        "dl": survey.cl * factor,
        "ells": model.ells,
        "signal": model.signal.mean(axis=0) / covered,
        "noise": model.noise.mean(axis=0) / covered,
        "noise_dl": model.noise.mean(axis=0) / covered * (factor / survey.transfer)[model.ells],
        "edges": np.append(bands.lmin, bands.lmax[-1] + 1),
        "binned": bands.fiducial[bands.reported],
        "expected": gls.expected,
        "knox": knox_error(survey, bands),
        "knox_signal": knox_error(survey, bands, noise=False),
        "fisher_gls": gls.errors,
        "fisher_likelihood": likelihood.errors,
    }
    return arrays


def first_sky(products: Products) -> Arrays:
    """`dl` (inputs,): the first realisation without its noise, averaged over the patches, as
    D_ℓ free of coverage and beam.
    """
    survey, view = products.survey, products.survey.view(0)
    pseudo = products.simulator.pseudo_cl(range(1), noise=False)[0]
    factor = (dl_per_cl(survey.lmax) / survey.transfer)[survey.ells]
    return {"dl": pseudo.mean(axis=0) * factor / view.coverage(view.weights[0])}


def standardised(products: Products) -> Arrays:
    """`x` (realisations, inputs): C̃ less its analytic mean, over its analytic scatter."""
    model = products.model()
    x = (products.array("realisations") - model.signal - model.noise) / model.sigma()
    return {"ells": model.ells, "x": x[:, 0], "lmax": len(model.bands.spectra.T) - 1}


def patch_averages(products: Products) -> Arrays:
    """For each estimator, the mean of the converged fits to single patches: (skies, bins)."""
    model, arrays = products.model(), {}
    for name in ("likelihood", "gls"):
        estimator = Estimator(model, name)
        fits = [estimator.patch_estimates(sky).each for sky in products.array("data")]
        arrays[name] = [each.values[each.converged].mean(axis=0) for each in fits]
    return arrays


def noise_slices(products: Products) -> Arrays:
    """For each choice of noise covariance, row `ell` of M^N with a unit diagonal: (inputs,)."""
    arrays = {}
    for choice in map(str, products.settings.given.noise_covariance):
        model = products.model(choice)
        middle = nearest(model.ells, scaled(500, len(model.bands.spectra.T) - 1))
        row = packing(len(model.ells)).unpack(model.blocks[0].noise_covariance)[middle]
        arrays[choice] = row / row[middle]
    return {"ells": model.ells, "ell": model.ells[middle], **arrays}
