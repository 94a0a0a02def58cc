"""What removing a patch's monopole and dipole does to its mean pseudo-C_ℓ.

The map t becomes t − Σ_k T_k c_k, with c_k = Σ_j w_j T_kj t_j. So ã loses Σ_k c_k u_k, where
u_k are the harmonics of G T_k, and ⟨C̃⟩ changes by −2 Σ_k u_k·⟨c_k ã⟩ + Σ_kk′ ⟨c_k c_k′⟩ u_k·u_k′.
"""

from itertools import pairwise

import numpy as np

from gaborcl._core.survey import PatchView
from gaborcl._core.transform import cross_power
from gaborcl._types import Complexes, Floats, Ints


class DipoleRemoval:
    """Corrections to the mean at inputs `ells` for one patch, mask included."""

    def __init__(self, view: PatchView, ells: Ints) -> None:
        self._view, self._ells = view, ells
        self._duals = view.dipole_basis * view.weights[0]
        self._templates = [view.analyse(template, ells) for template in view.dipole_basis]
        self._products = np.array(
            [[cross_power(a, b, ells) for a in self._templates] for b in self._templates]
        )

    def _change(self, smoothed_duals: Floats) -> Floats:
        """The change for a field of pixel covariance C, given C·(w T_k): (4, pixels)."""
        change = np.einsum("kl,kli->i", self._duals @ smoothed_duals.T, self._products)
        for template, smoothed in zip(self._templates, smoothed_duals, strict=True):
            change -= 2 * cross_power(
                template, self._view.analyse(smoothed, self._ells), self._ells
            )
        return np.asarray(change)

    def noise_change(self, variance: Floats) -> Floats:
        """The change in the mean of white noise of `variance` on the patch's pixels."""
        return self._change(self._duals * variance)

    def corrected_kernel(self, kernel: Floats, signal: Floats) -> Floats:
        """K after the removal, given the beam-smoothed spectrum `signal`.

        The change is found for ranges of ℓ′, single multipoles at first and then wider, and
        applied as a factor. So it is exact for any spectrum that is proportional to `signal`
        within each range.
        """
        transform, lmax = self._view.transform, len(signal) - 1
        duals: list[Complexes] = [transform.analyse(d / transform.area, lmax) for d in self._duals]
        # Beyond this the fit barely responds to the sky, and wide ranges do.
        smooth_above = 20 / self._view.windows.radius
        edges = [2]
        while edges[-1] <= lmax:
            growth = 1.3 if edges[-1] < smooth_above else 3.0
            edges.append(min(lmax + 1, max(edges[-1] + 1, int(edges[-1] * growth))))
        corrected = kernel.copy()
        corrected[:, :2] = 0
        for first, stop in pairwise(edges):
            part = np.where(np.arange(stop) >= first, signal[:stop], 0.0)
            if part.any():
                smoothed = np.array([transform.synthesise(a[:stop, :stop] * part) for a in duals])
                before = kernel[:, :stop] @ part
                ratio = np.divide(self._change(smoothed), before, out=0 * before, where=before > 0)
                corrected[:, first:stop] *= 1 + ratio[:, None]
        return corrected
