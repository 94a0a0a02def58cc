"""The coupling kernel, exact for any centre, weights and spin.

A pseudo-coefficient is the part R of a sum of terms Δ Σ_j ω P ₛY*, where P is a field of spin S.
Two terms give the kernel (2ℓ′+1)/2 ∫ d^ℓ_ss′ d^ℓ′_SS′ ξ dx, where ξ is the correlation function of
their weights. Taking R pairs each term with the other and with its complex conjugate.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from gaborcl._moments.removal import removal_bytes, template_removal
from gaborcl._progress import progress
from gaborcl._sphere.coupling import Coupling
from gaborcl._sphere.transform import cross_power
from gaborcl._survey.fields import PHASE, SPECTRA, field_of, links
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.survey import PatchView, Survey
from gaborcl._survey.weights import term_factor
from gaborcl._types import Complexes, Floats, Ints


@dataclass(frozen=True)
class Kernel:
    """`values` is ∂⟨C̃⟩/∂C_ℓ′, beam included: (patches, links, inputs, lmax + 1). Each of the
    `links` leads from a spectrum of the sky to a pseudo-spectrum. `signal` is ⟨C̃⟩ of the
    configured sky: (patches, spectra, inputs). Between two maps EB and BE differ, and `swapped` is
    the part of the link from EB to EB that is due to BE, if any: (patches, inputs, lmax + 1).
    """

    stokes: str
    ells: Ints
    values: Floats
    signal: Floats
    swapped: Floats | None = None

    @property
    def links(self) -> list[tuple[int, int]]:
        """Through a filter, every spectrum reaches every other."""
        spectra = range(len(SPECTRA[self.stokes]))
        every = list(product(spectra, spectra))
        return every if self.values.shape[1] == len(every) else links(self.stokes)

    def alone(self, patch: int) -> "Kernel":
        swapped = None if self.swapped is None else self.swapped[patch, None]
        values, signal = self.values[patch, None], self.signal[patch, None]
        return Kernel(self.stokes, self.ells, values, signal, swapped)

    def without_leaks(self) -> "Kernel":
        """What each spectrum of the sky, in its own order, gives to itself."""
        is_own = np.array([observed == source for observed, source in self.links])
        values = self.values * is_own[:, None, None]
        if self.swapped is not None:
            values[:, np.flatnonzero(is_own)[-1]] -= self.swapped
        return Kernel(self.stokes, self.ells, values, self.signal)

    def summed(self, cl: Floats, edges: Ints) -> Floats:
        """The mean C̃ due to each band of spectra `cl`: (patches, spectra × inputs, bands)."""
        patches, spectra, inputs = self.signal.shape
        means = np.zeros((patches, spectra, inputs, spectra, len(edges) - 1))
        for link, (observed, source) in enumerate(self.links):
            for patch, mean in enumerate(means):
                terms = self.values[patch, link] * cl[source]
                mean[observed, :, source] = np.add.reduceat(terms, edges[:-1], axis=-1)
        return means.reshape(patches, spectra * inputs, -1)

    def through(self, weights: Floats) -> Floats:
        """∂/∂C_ℓ of sums with weights (sums, patches, data): (sums, spectra, lmax + 1)."""
        by_spectrum = weights.reshape(len(weights), *self.signal.shape)
        response = np.zeros((len(weights), self.signal.shape[1], self.values.shape[-1]))
        for link, (observed, source) in enumerate(self.links):
            response[:, source] += np.tensordot(by_spectrum[:, :, observed], self.values[:, link])
        return response


def _weight_harmonics(view: PatchView, component: str, window: int) -> dict[int, Complexes]:
    """By the spin of each term, the coefficients R and I of its weight's complex conjugate."""
    survey = view.survey
    field_spin = field_of(survey.stokes, component).spin
    parts = 2 if component == "B" else 1
    top = int(survey.ells[view.windows(component).window_of == window].max()) + survey.lmax
    return {
        spin: view.transform.analyse(weight.conj(), top, field_spin - spin, parts)
        for spin, weight in view.terms(component, window).items()
    }


def _weight_spectra(first: Complexes, second: Complexes) -> dict[int, Complexes]:
    """Σ_M (R − iI)(R′ ± iI′)/(2L+1) of two weights, for each sign."""
    orders, size = (min(a, b) for a, b in zip(first.shape[1:], second.shape[1:], strict=True))
    spectra = {sign: np.zeros(size, complex) for sign in (1, -1)}
    for (i, a), (j, b) in product(enumerate(first), enumerate(second)):
        power = cross_power(a[:orders, :size], b[:orders, :size], np.arange(size))
        for sign, spectrum in spectra.items():
            spectrum += (-1j) ** i * (sign * 1j) ** j * power
    return spectra


def _field_kernels(
    coupling: Coupling, rows: Ints, spins: list[int], harmonics: list[dict[int, Complexes]]
) -> dict[int, Complexes]:
    """The response of some inputs to ⟨p p′*⟩ of two fields of `spins` (sign 1), and to the same
    with the second field conjugated (sign −1): (rows, lmax + 1).
    """
    ells, signs = coupling.ells[rows], (1, -1) if spins[1] else (1,)
    at_nodes = dict.fromkeys(signs, np.zeros(1, complex))
    for (s, first), (t, second) in product(*(each.items() for each in harmonics)):
        factor = (term_factor(spins[0], s, ells) * term_factor(spins[1], t, ells))[:, None]
        spectra = _weight_spectra(first, second)
        for sign in signs:
            # Conjugating a term of odd spin flips its sign, and so does conjugating its weight.
            xi = coupling.correlation(spectra[sign], spins[0] - s, sign * (spins[1] - t))
            at_nodes[sign] = at_nodes[sign] + factor * coupling.rows(s, sign * t)[rows] * xi
    modes, kernels = (2 * np.arange(coupling.lmax + 1) + 1) / len(signs), {}
    for sign, values in at_nodes.items():
        table = coupling.table(spins[0], sign * spins[1]).T
        imaginary = 1j * (values.imag.copy() @ table) if spins[1] else 0
        kernels[sign] = (values.real.copy() @ table + imaginary) * modes
    return kernels


def _response(field_kernels: dict[int, Complexes], first: str, second: str) -> Floats:
    """The kernel of the sky's ⟨first second*⟩, since a field's coefficients are Σ PHASE[X]·X."""
    total = np.zeros(())
    for sign, values in field_kernels.items():
        phase = PHASE[second].conjugate() if sign > 0 else PHASE[second]
        total = total + (PHASE[first] * phase * values).real
    return total


def _window_groups(view: PatchView) -> Iterator[tuple[Ints, dict[str, dict[int, Complexes]]]]:
    """The inputs that share all their windows, with the harmonics of each component's."""
    components = view.survey.components
    choices = np.array([view.windows(component).window_of for component in components])
    distinct, firsts, choice_of = np.unique(choices, axis=1, return_index=True, return_inverse=True)
    window_held: dict[str, int] = {}
    harmonics: dict[str, dict[int, Complexes]] = {}
    for choice in firsts.argsort():
        for component, window in zip(components, distinct[:, choice].tolist(), strict=True):
            if window_held.get(component) != window:
                # The last window's go first, since they are large.
                harmonics.pop(component, None)
                harmonics[component] = _weight_harmonics(view, component, window)
                window_held[component] = window
        yield np.flatnonzero(choice_of == choice), harmonics


def patch_kernel(view: PatchView, coupling: Coupling) -> tuple[Floats, Floats]:
    """K (links, inputs, lmax + 1) of one patch, with no beam and no template removed, and the part
    of its link from EB to EB that comes from the sky's BE (inputs, lmax + 1).
    """
    survey, names = view.survey, SPECTRA[view.survey.stokes]
    linked = links(survey.stokes)
    kernel = np.zeros((len(linked), len(survey.ells), survey.lmax + 1))
    swapped = np.zeros(kernel.shape[1:] if "EB" in names else (0, survey.lmax + 1))
    for rows, harmonics in _window_groups(view):
        for observed, name in enumerate(names):
            spins = [field_of(survey.stokes, component).spin for component in name]
            field_kernels = _field_kernels(coupling, rows, spins, [harmonics[x] for x in name])
            for source, (first, second) in enumerate(map(tuple, names)):
                if (observed, source) not in linked:
                    continue
                link = linked.index((observed, source))
                kernel[link, rows] = _response(field_kernels, first, second)
                if first + second == "EB":
                    # Both fields are polarisation, so the sky's EB arrives in either order.
                    other_order = _response(field_kernels, second, first)
                    kernel[link, rows] += other_order
                    if name == "EB":
                        swapped[rows] = other_order
    return kernel, swapped


def make_kernel(survey: Survey) -> Kernel:
    """The kernel of every patch."""
    coupling, linked = Coupling(survey.ells, survey.lmax), links(survey.stokes)
    values = np.empty((len(survey.patches), len(linked), len(survey.ells), survey.lmax + 1))
    beam_product, swapped = survey.mean_beam_product[[source for _, source in linked], None], []
    for patch, out in enumerate(progress(values, len(values), "kernel, patch")):
        view = survey.view(patch)
        out[:], other_order = patch_kernel(view, coupling)
        swapped.append(other_order * survey.mean_beam_product[-1])
        if (removal := template_removal(view)) is not None:
            removal.correct(out)
        out *= beam_product
    signal = np.zeros((len(values), len(survey.cl), len(survey.ells)))
    for link, (observed, source) in enumerate(linked):
        signal[:, observed] += values[:, link] @ survey.cl[source]
    # A pure B mode has no E in it, so then BE cannot pass for EB.
    mixes = "Q" in survey.stokes and not survey.purify
    return Kernel(survey.stokes, survey.ells, values, signal, np.array(swapped) if mixes else None)


def kernel_bytes(sizes: Sizes) -> float:
    """The kernel, two copies of one patch's, the tables of its `Coupling`, and the harmonics of
    polarisation's weights.
    """
    of_patch = 8 * len(links(sizes.stokes)) * sizes.inputs * sizes.lmax
    coupling = (110 if "Q" in sizes.stokes else 50) * sizes.lmax**2
    harmonics = sizes.by_stokes(0, 220) * sizes.lmax * sizes.orders
    working = coupling + harmonics + sizes.view_bytes + removal_bytes(sizes)
    return (sizes.patches + 2) * of_patch + working
