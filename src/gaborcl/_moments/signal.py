"""The covariance M of each patch's pseudo-spectra, as far as symmetry gives it.

It is exact for an unmasked disc on a pole under axisymmetric noise. For other patches it is only a
guide to the weights: that of the same disc moved to the pole, or for a footprint that of white
fields on its own pixels.
"""

from collections.abc import Hashable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from gaborcl._analysis.basis import pass_bytes
from gaborcl._moments.linalg import map_eigenvalues, outer, unit_diagonal
from gaborcl._moments.wick import white_modes, wick_tensor
from gaborcl._sphere.coupling import Coupling
from gaborcl._survey.fields import field_of, geometric_means, wick_products
from gaborcl._survey.rings import RingPatch
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.survey import PatchView, Survey
from gaborcl._survey.symmetry import Symmetry, symmetry
from gaborcl._survey.window_errors import signal_power
from gaborcl._survey.windows import radius
from gaborcl._types import Floats, Ints

# On fewer rings than this, their aliasing changes M by over a percent.
_MIN_EXACT_RINGS = 10


@dataclass(frozen=True)
class PatchMoments:
    """`parts` holds the signal, signal–noise and noise terms of M within each spectrum: (3,
    spectra, inputs, inputs). They belong to the mean C̃ of each component `signal` (components,
    inputs) and `noise` (channels, components, inputs). `levels` is σ²Δ (channels, fields, rings).
    """

    parts: Floats
    signal: Floats
    noise: Floats
    levels: Floats


@dataclass(frozen=True)
class SignalCovariance:
    """Patch p has `groups[group_of[p]]`. `broadening` (patches, inputs, inputs) is the covariance
    over mean² that a mask adds. `exact` is the whole of M's three parts, where they are exact: (3,
    spectra × inputs, spectra × inputs).
    """

    groups: tuple[PatchMoments, ...]
    group_of: Ints
    broadening: Floats | None
    exact: Floats | None


def is_exact(survey: Survey) -> bool:
    """Whether M on the rings is the true covariance under white noise."""
    if survey.masked or survey.lmax > survey.geometry.sampled_limit:
        return False
    rings = survey.geometry.cap_rings(radius(survey.patches[0].window))
    return len(rings.theta) >= _MIN_EXACT_RINGS and symmetry(survey) is Symmetry.EXACTLY


def _on_rings(survey: Survey, members: list[int]) -> tuple[PatchMoments, Floats | None]:
    """The moments of patches with the same windows under their mean noise, and M if it is exact."""
    views = (survey.view(patch) for patch in members)
    each = [[[v.ring_noise(c, f) for f in survey.fields] for c in survey.channels] for v in views]
    levels = np.mean(each, axis=0)
    count, inputs = len(survey.cl), len(survey.ells)
    exact = is_exact(survey)
    wanted = [(a, b) for a, b in combinations_with_replacement(range(count), 2) if exact or a == b]
    patch = RingPatch.of(survey, members[0])
    tensor = wick_tensor(
        patch, survey.pairing, survey.cl[None], survey.beams, white_modes(levels), wanted
    )
    blocks = dict(zip(wanted, tensor.chi * np.array([1, 2, 1])[:, None, None], strict=True))
    parts = np.stack([blocks[s, s] for s in range(count)], axis=1)
    noise = np.einsum("xaai->axi", tensor.means[1])
    sky = np.einsum("ab,xabi->xi", survey.pairing.mixing, tensor.means[0])
    moments = PatchMoments(parts, sky, noise, levels)
    if not exact:
        return moments, None
    whole = np.zeros((3, count, inputs, count, inputs))
    for (a, b), block in blocks.items():
        whole[:, a, :, b], whole[:, b, :, a] = block, block.mT
    return moments, whole.reshape(3, count * inputs, -1)


def _of_white_fields(survey: Survey, coupling: Coupling) -> PatchMoments:
    """The moments of a footprint, if the sky is white across each input's kernel."""
    view, pairing = survey.view(0), survey.pairing
    parts, signal, noise = [], [], []
    for component in survey.components:
        weights = (view.weights(component), view.windows(component).window_of)
        levels = [view.noise_level(c, field_of(survey.stokes, component)) for c in survey.channels]
        xi = coupling.white_covariance(view.transform, weights, weights, [np.ones(1), *levels])
        sky = signal_power(survey, component)[survey.ells]
        mixed = 4 * outer(np.sqrt(sky)) * pairing.beside_signal(xi[0, 1:])
        parts.append([2 * outer(sky) * xi[0, 0], mixed, pairing.noise_noise(xi[1:, 1:])])
        signal.append(sky * view.coverage(weights[0])[weights[1]])
        noise.append([view.coverage(weights[0], level)[weights[1]] for level in levels])
    auto_parts = np.array(parts).swapaxes(0, 1)
    # Between two components, each factor of Wick's one product is the root of an own spectrum's.
    paired = geometric_means(survey.stokes, np.abs(auto_parts), axis=1)
    total = geometric_means(survey.stokes, np.abs(auto_parts.sum(axis=0)))
    paired[1] = total - paired[0] - paired[2]
    paired *= wick_products(survey.stokes)[:, None, None] / 2
    return PatchMoments(paired, np.array(signal), np.swapaxes(noise, 0, 1), np.zeros(0))


def _broadening(view: PatchView, coupling: Coupling) -> Floats:
    """The covariance over mean² that the mask adds for a white sky: its positive part."""
    size, windows = len(coupling.ells), view.windows(view.survey.components[0])
    if np.ptp(view.mask[0]) == 0:
        return np.zeros((size, size))
    plain = windows.weights[windows.window_of[size // 2]].radial(view.geometry, view.theta)
    relative = []
    for weight in (plain.value * view.mask[0], plain.value):
        weights = (weight[None], np.zeros(size, int))
        xi = coupling.white_covariance(view.transform, weights, weights, [np.ones(1)])[0, 0]
        relative.append(2 * xi / view.coverage(weight) ** 2)
    unit = outer(unit_diagonal(relative[1])[1])
    return map_eigenvalues((relative[0] - relative[1]) / unit, lambda x: np.maximum(x, 0)) * unit


def signal_covariance(survey: Survey) -> SignalCovariance:
    """The moments of every patch. Patches with the same windows share one pass over m."""
    coupling, count = Coupling(survey.ells, survey.lmax), len(survey.patches)
    if survey.footprint:
        return SignalCovariance((_of_white_fields(survey, coupling),), np.zeros(1, int), None, None)
    alike: dict[Hashable, list[int]] = {}
    for patch, windows in enumerate(survey.windows):
        alike.setdefault(tuple(each.key for each in windows), []).append(patch)
    group_of = np.empty(count, int)
    for group, members in enumerate(alike.values()):
        group_of[members] = group
    groups, exact = zip(*(_on_rings(survey, members) for members in alike.values()), strict=True)
    broadening = None
    if survey.masked:
        broadening = np.array([_broadening(survey.view(patch), coupling) for patch in range(count)])
    return SignalCovariance(groups, group_of, broadening, exact[0])


def signal_covariance_bytes(sizes: Sizes) -> float:
    coupling = 50 * sizes.lmax**2 if sizes.footprint or sizes.masked else 0
    on_rings = 0 if sizes.footprint else pass_bytes(sizes) + 64 * sizes.block_bytes / sizes.patches
    exact = 200 * sizes.data**2 if sizes.polar else 0
    return sizes.view_bytes + 6 * sizes.block_bytes + coupling + on_rings + exact
