"""A linear fit of parameters to band powers."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Self

import numpy as np

from gaborcl._moments.linalg import map_eigenvalues, outer, solve
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.cosmology import Derivatives
from gaborcl._types import Floats, Ints

# CAMB's derivatives are good to about 1%. An error that the other parameters widen more than a
# hundredfold therefore measures CAMB's rounding, not the data.
_MOST_WIDENING = 100.0


@dataclass(frozen=True)
class Parameters:
    """Fitted parameters. Those with `problems` are NaN in `values` and `covariance`."""

    names: tuple[str, ...] = ()
    fiducial: Floats = field(default_factory=lambda: np.zeros(0))
    values: Floats = field(default_factory=lambda: np.zeros(0))
    covariance: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    problems: tuple[str, ...] = ()

    @property
    def errors(self) -> Floats:
        return np.sqrt(self.covariance.diagonal())

    def only(self, chosen: Ints) -> Self:
        """Those of a mask."""
        return type(self)(
            tuple(compress(self.names, chosen)),
            self.fiducial[chosen],
            self.values[chosen],
            self.covariance[np.ix_(chosen, chosen)],
            tuple(compress(self.problems, chosen)),
        )


@dataclass(frozen=True)
class LinearFit:
    """p = fiducial + gain (D − expected) in the bins that are `used` (a mask), with `gain`
    (parameters, those bins). They have the `response` J (those bins, parameters).

    The priors have the `widths`, and p moves by `priors` (parameters, parameters) times the shifts
    of their centres in units of those.

    The rows of parameters that the data cannot measure are NaN, and the others are marginalised
    over them. `problems` has a sentence for each such parameter, and is empty for the others.
    """

    names: tuple[str, ...]
    fiducial: Floats
    expected: Floats
    gain: Floats
    problems: tuple[str, ...]
    used: Ints
    response: Floats
    widths: Floats
    priors: Floats

    def values(self, band_powers: Floats) -> Floats:
        """The parameters (..., parameters) of band powers (..., bins)."""
        return self.fiducial + (band_powers - self.expected)[..., self.used] @ self.gain.T

    def parameters(self, band_powers: Floats, covariance: Floats) -> Parameters:
        """Those of one set of band powers, which has this covariance."""
        propagated = self.gain @ covariance[np.ix_(self.used, self.used)] @ self.gain.T
        propagated += self.priors @ self.priors.T
        return Parameters(
            self.names, self.fiducial, self.values(band_powers), propagated, self.problems
        )


def linear_fit(
    derivatives: Derivatives,
    *,
    expected: Floats,
    covariance: Floats,
    windows: Floats,
    used: Ints | None = None,
    priors: Mapping[str, float] | None = None,
) -> LinearFit:
    """The least-squares fit, with gain (JᵀC⁻¹J + P)⁻¹JᵀC⁻¹ and J = windows · ∂D_ℓ/∂p.

    `windows` (bins, spectra × (lmax + 1)) act on D_ℓ, and `covariance` C is in µK⁴. P is the
    precision of the `priors`, which are widths by name.
    """
    names, slopes = derivatives.names, derivatives.slopes
    used = np.ones(len(expected), bool) if used is None else used
    widths = np.array([(priors or {}).get(name, np.inf) for name in names])
    response = windows[used] @ (slopes * dl_per_cl(slopes.shape[-1] - 1)).reshape(len(names), -1).T
    weighted = solve(covariance[np.ix_(used, used)], response).T
    fisher = weighted @ response + np.diag(widths**-2)
    inverse = floored_inverse(fisher)
    problems = degeneracies(fisher, derivatives.names, _MOST_WIDENING)
    inverse[[bool(problem) for problem in problems]] = np.nan
    return LinearFit(
        names=names,
        fiducial=derivatives.fiducial,
        expected=expected,
        gain=inverse @ weighted,
        problems=problems,
        used=used,
        response=response,
        widths=widths,
        priors=inverse / widths,
    )


# A scaled Fisher matrix has no eigenvalue below this but by rounding.
_SINGULAR = 1e-10


def _scaled(fisher: Floats) -> tuple[Floats, Floats]:
    """With a unit diagonal, even for a parameter that changes nothing, and the scales."""
    diagonal = np.diagonal(fisher, axis1=-2, axis2=-1)
    felt = diagonal > 0
    scale = np.sqrt(np.where(felt, diagonal, 1.0))
    return fisher / outer(scale) + ~felt[..., None] * np.eye(fisher.shape[-1]), scale


def rank(fisher: Floats) -> int:
    """How many combinations of the parameters are measured."""
    unfelt = (fisher.diagonal() <= 0).sum()
    return int((np.linalg.eigvalsh(_scaled(fisher)[0]) > _SINGULAR).sum() - unfelt)


def floored_inverse(fisher: Floats) -> Floats:
    """The inverse of Fisher matrices (..., n, n), which stays finite where they are singular."""
    scaled, scale = _scaled(fisher)
    inverse = map_eigenvalues(scaled, lambda eigenvalues: 1 / np.maximum(eigenvalues, _SINGULAR))
    return inverse / outer(scale)


def degeneracies(fisher: Floats, names: Sequence[str], most_widening: float) -> tuple[str, ...]:
    """Why each parameter cannot be measured, or "" if it can: it changes nothing, or the others
    widen its error more than `most_widening` times. Parameters may share a name.
    """
    inverse = floored_inverse(_scaled(fisher)[0])
    problems = [""] * len(names)
    for p in np.flatnonzero(fisher.diagonal() <= 0).tolist():
        problems[p] = "does not change these band powers"
    for p in np.flatnonzero(inverse.diagonal() > most_widening**2).tolist():
        # Its partners are those that must move, in units of their own errors, to hide its change.
        share = np.where(np.array(names) == names[p], 0, np.abs(inverse[p]))
        partners = dict.fromkeys(
            names[q] for q in np.flatnonzero(share >= 0.1 * share.max()).tolist()
        )
        problems[p] = f"cannot be told from {' and '.join(partners)}"
    return tuple(problems)


def settling(fisher: Floats, candidates: Sequence[int], most_widening: float) -> list[int]:
    """Those `candidates` that need a prior to end the degeneracies. Earlier ones are preferred."""

    def degenerate(fixed: list[int]) -> bool:
        left = np.delete(np.arange(len(fisher)), fixed)
        inverse = floored_inverse(_scaled(fisher[np.ix_(left, left)])[0])
        return bool((inverse.diagonal() > most_widening**2).any())

    needed = list(candidates)
    for p in reversed(candidates):
        if not degenerate(others := [q for q in needed if q != p]):
            needed = others
    return needed
