"""The weights of the joint fit: those of the fitted sky, averaged over what is not known of it.

The best weights count on the foregrounds' scatter cancelling between channels. Weights that assume
too much foreground cost little. With too little, its real scatter drags the fit anywhere. So an
amplitude A ± σ counts as √(A² + σ²), and an uncertain frequency law as one that varies.
"""

from dataclasses import dataclass, replace

import numpy as np

from gaborcl._estimators.joint.model import JointModel
from gaborcl._estimators.joint.solver import BySet, Solver
from gaborcl._estimators.joint.source_mix import SourceMix, sources
from gaborcl._estimators.results.parameters import floored_inverse
from gaborcl._moments.linalg import map_eigenvalues, ratio
from gaborcl._types import Floats

# The CMB's mismatch counts this many times over. Its bands are free, so the fit would otherwise
# read them off the channels' differences, which depend on the sky's shape within each bin.
_CMB_MISMATCH = 10.0
# A beam that keeps more than this share sees little of a bin but a few modes that leak in from far
# below. Its channel's weight there falls as the cube of the share.
_USABLE_MISMATCH = 1.0
# Simulations are in single precision, so no channel's sky cancels to less than this of its power.
_ROUNDING = 1e-5
# The series of `SourceMix` holds up to about this variance of an index.
_MOST_INDEX_VARIANCE = 0.1
# A correlation between a component's fields counts by half if it is measured at so many σ.
_SURE_SIGMAS = 3.0


@dataclass(frozen=True)
class FittedSky(BySet):
    """The model's `values` (sets, parameters), and the CMB's bands `cmb` (sets, CMB bins),
    smooth in ℓ. `covariance` (sets, free, free) is the values'. `uncertainty` (sets, parameters) is
    the error of each amplitude and index variance if its own component's shape were known, and 0
    for the other values.
    """

    values: Floats
    cmb: Floats
    covariance: Floats
    uncertainty: Floats

    @classmethod
    def configured(cls, model: JointModel) -> "FittedSky":
        """One set, with no uncertainty."""
        bands, free = model.pair_bands.bands, len(model.free)
        values, cmb = model.fiducial[None].copy(), bands.fiducial[None, bands.reported]
        return cls(values, cmb, np.zeros((1, free, free)), np.zeros_like(values))

    def rms_values(self, model: JointModel) -> Floats:
        """The values with √(A² + σ²) for each amplitude A. Derivatives are taken here, so that a
        component that is fitted to nothing keeps the uncertainty of its shape.
        """
        size = np.hypot(self.values, self.uncertainty)
        signed = np.where(model.never_negative, size, np.copysign(size, self.values))
        return np.where(model.of_kind("amplitude"), signed, self.values)

    def sure_values(self, model: JointModel) -> Floats:
        """The values with each TE, TB and EB shrunk to zero as far as it may be chance. Otherwise
        a component's T would seem to predict its E, and to cancel its scatter.
        """
        squares = self.values**2
        sure = ratio(squares, squares + (_SURE_SIGMAS * self.uncertainty) ** 2)
        signed = model.of_kind("amplitude") & ~model.never_negative
        return np.where(signed, sure * self.values, self.values)


def _unshared(model: JointModel, mix: SourceMix, caution: float) -> Floats:
    """What unlike beams keep the channels from sharing, as `as_deviates` gives the rest."""
    pair_bands, (owners, _) = model.pair_bands, sources(model.foregrounds, model.stokes)
    roots = map_eigenvalues(pair_bands.mismatch, lambda shares: np.sqrt(shares.clip(min=0)))
    power = mix.power * np.where(owners == 0, caution, 1)[:, None]
    fields = np.eye(power.shape[-1])
    factor = np.einsum(
        "nau,nbux,ubxak,xy->nbaxuyk", mix.brightness, np.sqrt(power), roots[owners], fields
    )
    return factor.reshape(*power.shape[:2], pair_bands.pairing.components, -1)


def as_deviates(model: JointModel, mix: SourceMix, caution: float = 1.0) -> Floats:
    """The channels' fields as sums of unit deviates: (sets, bins, components, deviates). They are
    the sources', what unlike beams keep of those from the other channels, and each one's noise.
    """
    pair_bands, shared = model.pair_bands, mix.factor
    unshared = _unshared(model, mix, caution)
    mismatch = np.einsum("ubxaa->ubax", pair_bands.mismatch).max(axis=0).reshape(shared.shape[1:3])
    unusable = np.vecdot(unshared, unshared) * (mismatch / _USABLE_MISMATCH) ** 2
    own = pair_bands.noise.T + _ROUNDING * np.vecdot(shared, shared) + unusable
    return np.concatenate([shared, unshared, np.sqrt(own)[..., None] * np.eye(own.shape[2])], -1)


def _unknown_laws(model: JointModel, sky: FittedSky, mix: SourceMix) -> Floats:
    """What the uncertainty δf of the components' brightness adds to the band powers, ⟨δf δf⟩ D:
    (sets, bins, components, components).
    """
    slopes = model.sed_derivatives(sky.values)
    products = np.einsum("npca,npq,nqcd->ncad", slopes, sky.covariance, slopes, optimize=True)
    own = mix.source_factor[:, :, 1 : 1 + slopes.shape[2]]
    added = np.einsum("ncad,nbcxy->nbaxdy", products, own @ own.mT)
    return added.reshape(*added.shape[:2], model.pair_bands.pairing.components, -1)


def weighted_power(model: JointModel, sky: FittedSky, caution: float = _CMB_MISMATCH) -> Floats:
    """The band powers (sets, 2, bins, components, components) for which the weights are the best.
    The covariance is the sum of Wick's formula of both. The second is for what the foregrounds'
    lowest multipoles add to their own scatter.
    """
    sizes = np.hypot(sky.values, sky.uncertainty)
    mix = SourceMix.modelled(
        model, np.where(model.never_negative, sizes, sky.sure_values(model)), sky.cmb
    )
    factor = as_deviates(model, mix, caution)
    total = factor @ factor.mT
    if len(model.free) and model.foregrounds.components:
        total += _unknown_laws(model, sky, mix)
    # Those few modes move all the bins together.
    excess = np.maximum(mix.own_power**2 - mix.power**2, 0) * total.shape[1]
    few_modes = replace(mix, power=np.sqrt(excess)).factor
    return np.stack([total, few_modes @ few_modes.mT], axis=1)


def _amplitude_errors(model: JointModel, fisher: Floats) -> Floats:
    """Each free parameter's error (sets, free), if its own component's shape were known."""
    shapes = model.of_kind("slope", "index", "kelvin")[model.free]
    owners = np.array([name.split(".")[0] for name in model.names])
    errors = np.zeros(fisher.shape[:2])
    for component in model.foregrounds.components:
        own = owners == component.name
        kept = np.flatnonzero(~(own & shapes))
        variances = np.einsum("nii->ni", floored_inverse(fisher[:, kept[:, None], kept]))
        errors[:, own & ~shapes] = np.sqrt(variances[:, own[kept]])
    return errors


def with_errors(
    fit: Solver, sky: FittedSky, brightest: Floats, misfit: Floats | float = 1.0
) -> FittedSky:
    """The sky with the errors that these weights give, with variances times the `misfit` (sets,).
    No amplitude's error may allow more power
    than the `brightest` that each component can have: (sets, bins, components).
    """
    model, pairing = fit.model, fit.model.pair_bands.pairing
    if not len(model.free):
        return sky
    # A correlation that is only chance would seem to tell how faint a component is.
    uncorrelated = np.where(model.of_kind("correlation"), 0, sky.rms_values(model))
    derivatives = model.slopes_at(uncorrelated, sky.cmb)
    fisher = fit.at(sky.values).fisher(derivatives / np.reshape(np.sqrt(misfit), (-1, 1, 1, 1)))

    level = np.sqrt(brightest[..., pairing.first] * brightest[..., pairing.second]).mT
    felt = (np.abs(derivatives) / level[:, None]).mean(axis=3).max(axis=2)
    errors = np.zeros_like(sky.values)
    errors[:, model.free] = np.minimum(
        _amplitude_errors(model, fisher), 1 / np.maximum(felt, 1e-100)
    )
    errors[:, model.free] *= felt > 0
    of_variances = np.where(model.of_kind("index_variance"), _MOST_INDEX_VARIANCE, 0)
    limit = np.where(model.of_kind("amplitude"), np.inf, of_variances)
    return FittedSky(sky.values, sky.cmb, floored_inverse(fisher), np.minimum(errors, limit))
