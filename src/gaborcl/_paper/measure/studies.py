"""What is drawn around an experiment's estimates."""

import numpy as np

from gaborcl._estimators.likelihood.estimator import Likelihood
from gaborcl._estimators.limits.knox import knox_error
from gaborcl._paper.measure.common import nearest, scaled
from gaborcl._paper.stored import Arrays
from gaborcl._survey.bands import dl_per_cl
from gaborcl._workflow.work import Work


def _likelihood(work: Work) -> Likelihood:
    model = work.model()
    return Likelihood(model.tensors, model.weights)


def forecast(work: Work) -> Arrays:
    """What is known before any data, with patches taken as independent.

    At the inputs `ells`: the mean `signal` and `noise` over the coverage, in µK², and the noise
    as a D_ℓ. In the bins: the `binned` spectrum, the `expected` estimate, the Knox
    errors, and each estimator's Fisher errors.
    """
    survey, weights = work.survey, work.model().weights
    bands = weights.bands
    view = survey.view(0)
    factor = dl_per_cl(survey.lmax)
    covered = view.coverage(view.weights()[0])
    noise = weights.noise.mean(axis=0) / covered
    return {
        "dl": survey.cl[0] * factor,
        "ells": survey.ells,
        "signal": weights.signal.mean(axis=0) / covered,
        "noise": noise,
        "noise_dl": noise * (factor / survey.mean_beam_product[0])[survey.ells],
        "edges": np.append(bands.lmin, bands.lmax[-1] + 1),
        "binned": bands.fiducial[bands.reported],
        "expected": weights.expected,
        "knox": knox_error(survey, bands),
        "knox_signal": knox_error(survey, bands, noise=False),
        "fisher_gls": np.sqrt(weights.guided_covariance(weights.reported).sum(axis=0).diagonal()),
        "fisher_likelihood": _likelihood(work).forecast().errors,
    }


def first_sky(work: Work) -> Arrays:
    """`dl` (inputs,): the first realisation without its noise, averaged over the patches, as
    D_ℓ free of coverage and beam.
    """
    survey, view = work.survey, work.survey.view(0)
    pseudo = work.model().simulator(work.seed).pseudo_cl(range(1), noise=False)[0]
    factor = (dl_per_cl(survey.lmax) / survey.mean_beam_product[0])[survey.ells]
    return {"dl": pseudo.mean(axis=0) * factor / view.coverage(view.weights()[0])}


def standardised(work: Work) -> Arrays:
    """`x` (realisations, inputs): C̃ less its analytic mean, over its analytic scatter."""
    weights = work.model().weights
    x = (work.pseudo_cl("data") - weights.signal - weights.noise) / weights.sigma
    return {"ells": weights.ells, "x": x[:, 0], "lmax": work.settings.lmax}


def patch_averages(work: Work) -> Arrays:
    """For each estimator, the mean of the converged fits to single patches: (skies, bins)."""
    weights, skies = work.model().weights, work.pseudo_cl("data")
    alone = [weights.alone(patch).values(skies[:, patch, None]) for patch in range(skies.shape[1])]
    fits = map(_likelihood(work).patch_estimates, skies)
    return {
        "likelihood": [each.values[each.converged].mean(axis=0) for each in fits],
        "gls": np.mean(alone, axis=0),
    }


def noise_slices(work: Work) -> Arrays:
    """For each choice of noise covariance, row `ell` of M^N with a unit diagonal: (inputs,)."""
    ells, choices = work.survey.ells, work.config.noise_covariance
    middle = nearest(ells, scaled(500, work.survey.lmax))
    rows = (work.model(str(choice)).noise.covariance[0, 0, middle] for choice in choices)
    slices = {str(choice): row / row[middle] for choice, row in zip(choices, rows, strict=True)}
    return {"ells": ells, "ell": ells[middle], **slices}
