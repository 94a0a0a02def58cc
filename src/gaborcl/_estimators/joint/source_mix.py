"""Skies as sums of sources: the CMB and the foregrounds, each with its own brightness in a channel.

A channel a sees Σ_u f_u^a s_u. A component whose index varies over the sky with the variance v is
several sources of one spectrum, with the brightness f exp(vλ²/2) (√v λ)^k/√k!. These are the first
terms of the decorrelation in `Foregrounds`.
"""

from dataclasses import dataclass, replace
from math import factorial

import numpy as np

from gaborcl._estimators.band_powers.pair_bands import PairBands
from gaborcl._estimators.joint.model import JointModel
from gaborcl._moments.linalg import map_eigenvalues, outer, unit_diagonal
from gaborcl._survey.fields import as_matrix
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._types import Floats, Ints

_DECORRELATION_TERMS = 3
# Fitted spectra can be correlated more than any sky is. Their eigenvalues are raised to this.
_LEAST_EIGENVALUE = 0.02
# Dust's T and E are correlated by 0.36. A fit that finds much more has most likely met chance.
_MOST_CORRELATION = 0.6
# A shell that does not reach a bin is scaled there as the whole spectrum is.
_LEAST_OF_SHELL = 1e-12


def sources(foregrounds: Foregrounds, stokes: str) -> tuple[Ints, Ints]:
    """Each source's owner, which is 0 for the CMB and counts the components from 1, and its order
    k. Those of order 0 come first.
    """
    values, widths = foregrounds.values(stokes), foregrounds.widths(stokes)
    may_vary = foregrounds.by_component(stokes, values + widths, "index_variance") > 0
    listed = [(owner, 0) for owner in range(1 + len(may_vary))]
    for component in np.flatnonzero(may_vary).tolist():
        listed += [(1 + component, k) for k in range(1, _DECORRELATION_TERMS)]
    owners, orders = np.transpose(listed)
    return owners, orders


def _correlation_root(stokes: str, spectra: Floats, correlation: Floats) -> Floats:
    """`SourceMix.root`, from band powers (sets, sources, spectra, bins) and ε (sets,)."""
    sets, count, _, bins = spectra.shape
    by_field = as_matrix(stokes, spectra.transpose(2, 0, 3, 1)).transpose(2, 3, 4, 0, 1)
    scale = outer(np.sqrt(np.einsum("...ii->...i", by_field).clip(min=0)))
    own = np.divide(by_field, scale, out=np.zeros_like(scale), where=scale > 0).clip(-1, 1)
    own[:, :, 1:] = own[:, :, 1:].clip(-_MOST_CORRELATION, _MOST_CORRELATION)
    matrix = np.zeros((sets, bins, count, len(stokes), count, len(stokes)))
    np.einsum("nbuxuy->nbuxy", matrix)[:] = own
    np.einsum("nbuxux->nbux", matrix)[:] = 1
    if count > 2:
        shared = np.clip(correlation, -1, 1)[:, None, None, None] * np.eye(len(stokes))
        matrix[:, :, 1, :, 2] = matrix[:, :, 2, :, 1] = shared
    square = matrix.reshape(sets, bins, count * len(stokes), -1)
    possible = map_eigenvalues(square, lambda values: np.maximum(values, _LEAST_EIGENVALUE))
    return np.linalg.cholesky(unit_diagonal(possible)[0])


def source_brightness(model: JointModel, values: Floats) -> Floats:
    """`SourceMix.brightness`, for the foreground parameters (sets, parameters)."""
    foregrounds, stokes = model.foregrounds, model.stokes
    seds, levers = model.seds(values)
    variances = foregrounds.by_component(stokes, values, "index_variance")
    spreads = np.sqrt(np.maximum(variances, 0))[..., None] * levers
    means = seds * np.exp(spreads**2 / 2)
    owners, orders = sources(foregrounds, stokes)
    found = [np.ones((len(values), model.pair_bands.pairing.channels))]
    for component, k in zip(owners[1:] - 1, orders[1:], strict=True):
        found.append(means[:, component] * spreads[:, component] ** k / np.sqrt(factorial(k)))
    return np.stack(found, axis=-1)


@dataclass(frozen=True)
class SourceMix:
    """`brightness` f is (sets, channels, sources). `power` and `own_power` (sets, bins, sources,
    fields) are each source's TT, EE and BB in µK², as `PairBands.gathered` gives them. `root`
    (sets, bins, sources × fields, sources × fields) is the Cholesky factor of their correlations.
    `cl` (sets, sources − 1, spectra, lmax + 1) are the foregrounds' spectra. The channels see
    them through the `jones` matrices of any uncertain calibration.
    """

    brightness: Floats
    power: Floats
    own_power: Floats
    root: Floats
    cl: Floats
    jones: Floats | None = None

    @classmethod
    def of(
        cls, pair_bands: PairBands, cmb: Floats, cl: Floats, brightness: Floats, correlation: Floats
    ) -> "SourceMix":
        """From the CMB's bands (sets, CMB bins), the other sources' C_ℓ (sets, sources − 1,
        spectra, lmax + 1), and the `correlation` (sets,) of the first two. Negative power counts as
        none.
        """
        stokes, bands = pair_bands.pairing.stokes, pair_bands.bands
        of_cmb = cmb.reshape(len(cmb), 1, -1, bands.reported_count)
        spectra = np.concatenate([of_cmb, bands.means(cl)], axis=1)
        cmb_power = pair_bands.cmb_power(of_cmb[:, 0])[:, None]
        power, own_power = (
            np.concatenate([cmb_power, gathered], axis=1).swapaxes(1, 2)
            for gathered in pair_bands.gathered(cl.clip(min=0))
        )
        root = _correlation_root(stokes, spectra, correlation)
        return cls(brightness, power, own_power, root, cl)

    @classmethod
    def modelled(cls, model: JointModel, values: Floats, cmb: Floats) -> "SourceMix":
        """For the foreground parameters (sets, parameters) and the CMB's bands (sets, CMB bins)."""
        owners, _ = sources(model.foregrounds, model.stokes)
        cl = model.foregrounds.cl(model.stokes, values, model.lmax)[:, owners[1:] - 1]
        correlation = values[:, model.of_kind("correlation")].sum(axis=1)
        mix = cls.of(model.pair_bands, cmb, cl, source_brightness(model, values), correlation)
        return replace(mix, jones=model.jones(values) if model.is_uncertain else None)

    def within(self, pair_bands: PairBands, shell: Ints) -> "SourceMix":
        """With the foregrounds' `power` from the multipoles `shell` (a mask) alone."""
        gathered, _ = pair_bands.gathered(self.cl.clip(min=0) * shell)
        power = self.power.copy()
        power[:, :, 1:] = gathered.swapaxes(1, 2) + _LEAST_OF_SHELL * power[:, :, 1:]
        return replace(self, power=power)

    @property
    def source_factor(self) -> Floats:
        """The sources' fields as sums of unit deviates: (sets, bins, sources, fields, deviates)."""
        return np.sqrt(self.power)[..., None] * self.root.reshape(*self.power.shape, -1)

    @property
    def factor(self) -> Floats:
        """The same of the channels' fields: (sets, bins, components, deviates). Times its
        transpose, it is their band powers.
        """
        sets, bins, count, _ = self.power.shape
        mixed = self.brightness[:, None] @ self.source_factor.reshape(sets, bins, count, -1)
        if self.jones is not None:
            mixed = self.jones.swapaxes(1, 2) @ mixed.reshape(
                *mixed.shape[:3], -1, self.root.shape[-1]
            )
        return mixed.reshape(sets, bins, -1, self.root.shape[-1])
