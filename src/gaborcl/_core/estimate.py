"""From pseudo-C_ℓ to reported band powers, with their covariance, windows and χ²."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gaborcl._core.bands import dl_per_cl
from gaborcl._core.gls import Fits, band_windows, fisher_matrix, fit_gls
from gaborcl._core.likelihood import derivatives, fit_likelihood
from gaborcl._core.linalg import inverse, root
from gaborcl._core.model import Model
from gaborcl._core.overlap import Overlap
from gaborcl._types import Floats, Ints

EstimatorName = Literal["gls", "likelihood"]
FITTERS: dict[str, Callable[[Model, Floats], Fits]] = {"gls": fit_gls, "likelihood": fit_likelihood}


@dataclass(frozen=True, kw_only=True)
class BandPowers:
    """Band powers D = ℓ(ℓ+1)C_ℓ/2π in µK², free of beam and pixel window.

    Bin b runs from `lmin[b]` to `lmax[b]` inclusive. `windows` is (bins, band limit + 1): for a
    sky of spectrum D_ℓ the mean of `values` is `windows @ D_ℓ`, which for the model's own spectrum
    is `expected`. `chi2` is that of the inputs about the fit, with `dof` degrees of freedom, and
    `probability` is the chance of a larger one.
    """

    lmin: Ints
    lmax: Ints
    values: Floats
    covariance: Floats
    windows: Floats
    expected: Floats
    chi2: float
    dof: int
    probability: float
    converged: bool

    @property
    def errors(self) -> Floats:
        """The standard deviation of each value."""
        return np.asarray(np.sqrt(self.covariance.diagonal()))

    @property
    def ell_eff(self) -> Floats:
        """The mean ℓ under each window."""
        return np.asarray(
            self.windows @ np.arange(self.windows.shape[1]) / self.windows.sum(axis=1)
        )


@dataclass(frozen=True)
class Estimates:
    """Fits to many data sets: values and errors (sets, bins), χ² and convergence (sets,)."""

    values: Floats
    errors: Floats
    chi2: Floats
    converged: Ints

    @classmethod
    def joined(cls, parts: "Sequence[Estimates]", order: Ints | slice = slice(None)) -> "Estimates":
        """The fits of all the parts, one after another and then taken in `order`."""
        return cls(
            **{k: np.concatenate([vars(p)[k] for p in parts])[order] for k in vars(parts[0])}
        )


@dataclass(frozen=True)
class PatchEstimates:
    """Each patch fitted alone, and the plain average of those fits with its errors.

    `scatter` (patches, bins) is each patch's error if the joint spectrum is the true one.
    """

    each: Estimates
    scatter: Floats
    average: Floats
    average_errors: Floats


def chi2_probability(chi2: Floats | float, dof: int, redundancy: float = 1.0) -> Floats:
    """The chance of a larger χ².

    Overlapping patches repeat one another, which widens χ² as if it had `redundancy` times
    fewer terms.
    """
    from scipy.special import chdtrc

    return np.asarray(chdtrc(dof / redundancy if dof > 0 else np.nan, chi2 / redundancy))


class Estimator:
    """One estimator on one model. Patches are weighted as if independent; with an `overlap`,
    the quoted covariance then includes the terms between them.
    """

    def __init__(self, model: Model, name: EstimatorName, overlap: Overlap | None = None) -> None:
        self._model, self._name, self._overlap = model, name, overlap
        self._reported = model.bands.reported
        self._mean = model.signal + model.noise
        # Where a fit lands as its noise goes to nothing; all bands.
        self.asymptote: Floats = fit_gls(model, self._mean[None]).powers[0]
        self._inflation, self.redundancy = np.eye(model.bands.count), 1.0
        if overlap is not None:
            naive = inverse(fisher_matrix(model, self.asymptote))
            factors = root(naive, invert=True) @ naive @ root(self._patch_fishers(self.asymptote))
            self._inflation, self.redundancy = overlap.covariance(factors)

    def _patch_fishers(self, powers: Floats) -> Floats:
        fishers = np.empty((len(self._mean), len(powers), len(powers)))
        for block in self._model.blocks:
            fishers[block.members] = fisher_matrix(self._model.alone(block), powers)
        return fishers

    def _quoted(self, covariance: Floats) -> Floats:
        """The reported bins' covariance, from that of all bands for independent patches."""
        if self._overlap is not None:
            finite = np.isfinite(covariance).all(axis=(-2, -1))
            covariance = covariance.copy()
            factor = root(covariance[finite])
            covariance[finite] = factor @ self._inflation @ factor.mT
        return covariance[..., self._reported, self._reported]

    def _estimates(self, fits: Fits, covariance: Floats) -> Estimates:
        variances = np.diagonal(covariance, axis1=1, axis2=2)
        errors = np.sqrt(np.where(variances > 0, variances, np.nan))
        return Estimates(fits.powers[:, self._reported], errors, fits.chi2, fits.converged)

    def _band_powers(
        self, powers: Floats, covariance: Floats, chi2: float, converged: bool
    ) -> BandPowers:
        bands = self._model.bands
        windows = band_windows(self._model, powers)[self._reported]
        on_dl = np.zeros_like(windows)
        on_dl[:, 2:] = windows[:, 2:] / dl_per_cl(windows.shape[1] - 1)[2:]
        dof = self._mean.size - bands.count
        return BandPowers(
            lmin=bands.lmin,
            lmax=bands.lmax,
            values=powers[self._reported],
            covariance=self._quoted(covariance[None])[0],
            windows=on_dl,
            expected=windows @ bands.spectra[-1],
            chi2=chi2,
            dof=dof,
            probability=float(chi2_probability(chi2, dof, self.redundancy)),
            converged=converged,
        )

    def forecast(self) -> BandPowers:
        """The errors and windows for the configured spectrum, with no data."""
        if self._name == "gls":
            fisher = fisher_matrix(self._model, self.asymptote)
        else:
            fisher = derivatives(self._model, self._mean, self.asymptote).fisher
        return self._band_powers(self.asymptote, inverse(fisher), np.nan, True)

    def band_powers(self, data: Floats) -> BandPowers:
        """The joint fit to one map's C̃ (patches, inputs)."""
        fits = FITTERS[self._name](self._model, data[None])
        return self._band_powers(
            fits.powers[0], fits.covariance[0], float(fits.chi2[0]), bool(fits.converged[0])
        )

    def estimates(self, data: Floats) -> Estimates:
        """The joint fit to each set of C̃ (sets, patches, inputs)."""
        fits = FITTERS[self._name](self._model, data)
        return self._estimates(fits, self._quoted(fits.covariance))

    def patch_estimates(self, data: Floats) -> PatchEstimates:
        """The fit to each patch alone of one map's C̃ (patches, inputs)."""
        model, reported = self._model, self._reported
        fishers = self._patch_fishers(fit_gls(model, data[None]).powers[0])
        parts = []
        for block in model.blocks:
            alone = model.alone(block).informed_by(fishers[block.members[0]])
            fits = FITTERS[self._name](alone, data[block.members, None])
            parts.append(self._estimates(fits, fits.covariance[:, reported, reported]))
        order = np.argsort(np.concatenate([block.members for block in model.blocks]))
        each = Estimates.joined(parts, order)
        covariances = inverse(fishers)
        if self._overlap is None:
            total = covariances.sum(axis=0)
        else:
            total, _ = self._overlap.covariance(covariances @ root(fishers))
        scatter = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))[:, reported]
        return PatchEstimates(
            each, scatter, each.values.mean(axis=0), np.sqrt(total.diagonal())[reported] / len(data)
        )
