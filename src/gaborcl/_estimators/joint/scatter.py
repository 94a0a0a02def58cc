"""What each set's joint fit makes of simulations of its own sky: its errors.

The simulations are the `scatter` (sets, bins, skies, pairs) of `SourceSpectra`, and each is fitted
to first order.
"""

from collections.abc import Sequence

import numpy as np

from gaborcl._estimators.joint.model import JointModel
from gaborcl._estimators.joint.solver import Sensitivity, Solver
from gaborcl._estimators.joint.source_mix import source_brightness
from gaborcl._estimators.joint.weighting import FittedSky
from gaborcl._moments.linalg import map_eigenvalues, ratio
from gaborcl._simulation.random import COVARIANCE_SEED, Stream, generator
from gaborcl._types import Floats, Ints

_LEAST_LAWS = 4
# An index that nothing measures is not followed further than this.
_FURTHEST_LAW = 1.0


def prior_draws(model: JointModel, seed: int, indices: Sequence[int] | Ints) -> Floats:
    """How far each realisation's priors lie from the truth, in their widths: (sets, free)."""
    size = len(model.fiducial)
    draws = [generator(seed, Stream.PRIORS, int(index)).normal(size=size) for index in indices]
    return np.reshape(draws, (len(indices), size))[:, model.free]


def possible_laws(model: JointModel, sky: FittedSky) -> list[Floats]:
    """Some `SourceMix.brightness` that scatter about each set's as its indices may.

    Where the true law is not the fitted one, the foreground's own scatter does not cancel.
    """
    (laws,) = np.nonzero(model.of_kind("index", "kelvin")[model.free])
    if not len(laws):
        return []
    count = max(_LEAST_LAWS, len(laws))
    rng = generator(COVARIANCE_SEED, Stream.LAWS, 0)
    # These have exactly unit covariance.
    deviates = np.linalg.qr(rng.normal(size=(count, len(laws)))).Q * np.sqrt(count)
    covariance = sky.covariance[:, laws[:, None], laws]
    roots = map_eigenvalues(covariance, lambda variances: np.sqrt(variances.clip(min=0)))
    found = []
    for deviate in deviates:
        values = sky.values.copy()
        values[:, model.free[laws]] += (roots @ deviate).clip(-_FURTHEST_LAW, _FURTHEST_LAW)
        found.append(source_brightness(model, values))
    return found


def simulated_moves(fit: Solver, sensitivity: Sensitivity, scatter: Floats) -> Floats:
    """How far each simulation moves the CMB's bands and the parameters: (sets, skies, rows)."""
    return fit.whiten.by_bin(scatter) @ sensitivity.whitened.mT


def simulated_variances(moves: Floats, configured_moves: Floats, known: Floats) -> Floats:
    """The variances (sets, rows) of `simulated_moves`.

    The same simulations of the configured sky give `configured_moves`, whose variances (rows,) are
    `known`. As far as both are correlated, ρ², they share their chance: σ² = s² (known / s₀²)^ρ².
    """
    variances = np.mean(moves**2, axis=1)
    configured = np.mean(configured_moves**2, axis=1)
    shared = ratio(np.mean(moves * configured_moves, axis=1) ** 2, variances * configured)
    return variances * ratio(known, configured) ** shared
