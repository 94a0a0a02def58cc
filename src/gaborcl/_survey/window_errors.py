"""How well a window would measure each input: a Knox-type error, with what leaks in counted."""

from functools import cached_property

import numpy as np

from gaborcl._sphere.coupling import Coupling
from gaborcl._sphere.transform import cross_power
from gaborcl._survey.fields import PHASE, field_of
from gaborcl._survey.survey import PatchView, Survey
from gaborcl._survey.weights import Weight, pure_terms, term_factor
from gaborcl._types import Complexes, Floats, Ints

# Skies of E modes, with about this many pixels between them, show what a taper leaks into B.
_LEAK_PIXELS, _LEAK_SKIES = 1e5, (1, 8)
# A leak comes from few modes, at the edges, and so costs more than other power does.
_LEAK_COST = 2.0
# It is averaged over inputs within this fraction of ℓ.
_LEAK_SMOOTHING = 0.25
# The main lobe of a tapered disc's kernel ends near Δℓ = this over its radius in radians.
_KERNEL_REACH = 6


def signal_power(survey: Survey, component: str) -> Floats:
    """C_ℓ B_ℓ² of a component, kept above zero: (lmax + 1,)."""
    index = survey.spectra.index(2 * component)
    return np.maximum(survey.cl[index] * survey.mean_beam_product[index], 1e-30 * survey.cl.max())


def noise_shape(survey: Survey, component: str) -> Floats:
    """N_ℓ over the white level, averaged over the channels: (lmax + 1,)."""
    row = field_of(survey.stokes, component).spin_row
    shapes = [channel.noise.power_over_white(survey.lmax)[row] for channel in survey.channels]
    return np.maximum(np.mean(shapes, axis=0), 1e-6)


def _knox(squares: Floats, factors: Floats, signal: Floats, level: Floats) -> tuple[Floats, Floats]:
    """Σ p and √Σ p² over pixels of the local power p = (signal + level) Σ_t factors_t squares_t."""
    maps = np.concatenate([squares, squares * level])
    amounts = np.concatenate([factors * signal, factors])
    return maps.sum(axis=1) @ amounts, np.sqrt((amounts * (maps @ maps.T @ amounts)).sum(axis=0))


class WindowErrors:
    """For one component of a patch, whose noise has σ²Δ = `level` on its pixels.

    For B the error counts the noise of the terms that purify and, with `edges`, the E that leaks
    through them. Otherwise it counts the power that leaks in from brighter multipoles, further
    away than the kernel of a patch of radius `size_deg` is wide.
    """

    def __init__(
        self, survey: Survey, component: str, level: Floats, size_deg: float, *, edges: bool
    ) -> None:
        self._survey, self._level, self._size_deg, self._edges = survey, level, size_deg, edges
        self._field, self._pure = field_of(survey.stokes, component), component == "B"
        self._signal = signal_power(survey, component)
        self._noise_shape = noise_shape(survey, component)
        self._e_skies: list[Complexes] = []

    @cached_property
    def _coupling(self) -> Coupling:
        """As far as the last multipole that is brighter than an input."""
        ells = self._survey.ells
        (bright,) = np.nonzero(self._signal >= self._signal[ells].min())
        return Coupling(ells, int(bright[-1]))

    def __call__(self, view: PatchView, weight: Weight, rows: Ints) -> Floats:
        """The errors of the inputs `rows`, in units that all weights share."""
        ells = self._survey.ells[rows]
        if self._pure:
            terms = pure_terms(view.jet(weight))
        else:
            terms = {2: view.weight_on_pixels(weight, self._field)}
        if not terms[2].any():
            return np.full(len(rows), np.inf)
        squares = np.array([np.abs(term) ** 2 for term in terms.values()])
        factors = np.array([term_factor(2, spin, ells) ** 2 for spin in terms])
        shape = self._noise_shape[ells]
        factors, signal = factors * shape, self._signal[ells] / shape
        power, spread = _knox(squares, factors, signal, self._level)
        if not power.all() or (self._pure and not self._edges):
            return spread / squares[0].sum()
        if self._pure:
            # The terms that purify lie along edges, narrower than a wavelength. So their noise is
            # spread over all the window's modes, not over the few that so small an area would have.
            own_power, own_spread = _knox(squares[:1], factors[:1], signal, self._level)
            spread = own_spread * power / own_power
            leak = self._from_e(view, terms, ells)
        else:
            leak = self._from_afar(view, terms[2], rows)
        errors = spread / squares[0].sum()
        return errors * (1 + 4 * np.pi * leak / (power * view.geometry.mean_area))

    def _from_afar(self, view: PatchView, weight: Floats, rows: Ints) -> Floats:
        ells, last_bright = self._survey.ells[rows], self._coupling.lmax
        signal = self._signal[: last_bright + 1]
        kernel_reach = _KERNEL_REACH / np.radians(self._size_deg)
        far = np.abs(np.arange(len(signal)) - ells[:, None]) > kernel_reach
        brighter = far * np.maximum(signal - signal[ells, None], 0)
        # Harmonics beyond the pixels' resolution would only repeat those within it.
        top = int(ells[-1]) + last_bright
        resolved = min(top, 2 * view.geometry.sampled_limit) if self._edges else top
        weight = weight.astype(np.float32) if self._edges else weight
        spectrum = view.transform.spectrum(weight, resolved)
        return (self._coupling.kernel_rows(spectrum, rows) * brighter).sum(axis=1)

    def _skies_of_e(self, view: PatchView) -> list[Complexes]:
        """Q + iU of skies with no B. They are the same in every run."""
        if not self._e_skies:
            rng, lmax = np.random.default_rng(0), self._survey.lmax
            orders = np.arange(view.transform.mmax(lmax) + 1)[:, None]
            exists = orders <= np.arange(lmax + 1)
            amplitude = np.where(exists, np.sqrt(signal_power(self._survey, "E")), 0)
            for _ in range(int(np.clip(_LEAK_PIXELS / len(view.pixels), *_LEAK_SKIES))):
                phases = np.exp(2j * np.pi * rng.random(amplitude.shape))
                phases[0] = np.sign(phases[0].real)
                alm = (amplitude * phases).astype(np.complex64)
                self._e_skies.append(view.transform.synthesise(alm[None], 2))
        return self._e_skies

    def _from_e(self, view: PatchView, terms: dict[int, Complexes], ells: Ints) -> Floats:
        top, leaks = int(ells[-1]), []
        weights = {s: (x * PHASE["B"].conjugate()).astype(np.complex64) for s, x in terms.items()}
        for sky in self._skies_of_e(view):
            alm = sum(
                view.transform.analyse(weight * sky, top, spin)[0][:, ells]
                * term_factor(2, spin, ells)
                for spin, weight in weights.items()
            )
            leaks.append(cross_power(np.asarray(alm), np.asarray(alm), ells))
        near = np.abs(np.log(ells[:, None] / ells)) < _LEAK_SMOOTHING
        return _LEAK_COST * near @ np.mean(leaks, axis=0) / near.sum(axis=1)
