"""From a survey to its model."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from gaborcl._core.bands import Bands, Bins, make_bands
from gaborcl._core.coupling import Coupling
from gaborcl._core.dipole import DipoleRemoval
from gaborcl._core.gls import fisher_matrix
from gaborcl._core.linalg import map_eigenvalues, packing, unit_diagonal
from gaborcl._core.model import Block, Model
from gaborcl._core.rings import RingPatch
from gaborcl._core.survey import PatchView, Survey
from gaborcl._core.tensors import Tensors, build_tensors, white_modes
from gaborcl._errors import InputError
from gaborcl._progress import progress
from gaborcl._types import Floats

# The smallest eigenvalue, at a unit diagonal, that rounding and the cut in m leave meaningful.
_SINGULAR = 1e-10


@dataclass(frozen=True)
class _Group:
    """Patches with one covariance, and their σ²Δ on rings for each channel."""

    members: list[int]
    ring_noise: list[Floats]


def _group_patches(survey: Survey) -> list[list[_Group]]:
    """Groups of patches, listed by the windows that they share."""
    by_windows: dict[Hashable, dict[Hashable, _Group]] = {}
    for patch, windows in enumerate(survey.windows):
        view = survey.view(patch)
        variances = [channel.variance[view.index] for channel in survey.channels]
        even = all(np.ptp(x) == 0 for x in (view.mask, *variances))
        even &= not any(channel.correlated for channel in survey.channels)
        key = (view.mask[0], *(x[0] for x in variances)) if even else patch
        groups = by_windows.setdefault((windows.shapes, windows.window_of.tobytes()), {})
        noise = [view.ring_noise(channel) for channel in survey.channels]
        groups.setdefault(key, _Group([], noise)).members.append(patch)
    return [list(groups.values()) for groups in by_windows.values()]


def _white_mean(view: PatchView, level: Floats | float) -> Floats:
    """⟨C̃⟩ = Σ G² σ²Δ · Δ/4π of white noise, at each input."""
    return np.asarray(view.coverage(view.weights, level)[view.windows.window_of])


def _means(survey: Survey, view: PatchView, coupling: Coupling) -> tuple[Floats, Floats]:
    """The patch's exact kernel, beam included, and each channel's mean noise C̃."""
    kernel = coupling.kernel(view.transform, view.weights, view.windows.window_of)
    variances = [channel.variance[view.index] for channel in survey.channels]
    noise = np.array([_white_mean(view, v * view.transform.area) for v in variances])
    if survey.remove_dipole:
        removal = DipoleRemoval(view, survey.ells)
        kernel = removal.corrected_kernel(kernel, survey.cl * survey.transfer)
        for mean, variance in zip(noise, variances, strict=True):
            if variance.any():
                mean += removal.noise_change(variance)
    return kernel * survey.transfer, noise


def _noise_covariance(survey: Survey, view: PatchView, coupling: Coupling, mean: Floats) -> Floats:
    """M^N. The few modes that dipole removal takes are allowed for by scaling with the mean."""
    levels = [channel.variance[view.index] * view.transform.area for channel in survey.channels]
    if not all(level.any() for level in levels):
        return np.zeros((len(survey.ells),) * 2)
    weights = (view.weights, view.windows.window_of)
    scale: Floats = np.prod(mean / [_white_mean(view, level) for level in levels], axis=0) ** (
        1 / len(levels)
    )
    covariance = coupling.white_covariance(view.transform, weights, weights, levels)
    return np.asarray(covariance * np.outer(scale, scale))


def _broadening(view: PatchView, coupling: Coupling) -> Floats | None:
    """The covariance over mean² that the mask adds for a white sky: its positive part, packed."""
    if np.ptp(view.mask) == 0:
        return None
    relative = []
    for maps in (view.weights, view.windows.profiles(view.theta)):
        weights = (maps, view.windows.window_of)
        mean = view.coverage(maps)[weights[1]]
        covariance = coupling.white_covariance(view.transform, weights, weights, [np.ones(1)])
        relative.append(covariance / np.outer(mean, mean))
    _, scale = unit_diagonal(relative[1])
    unit = np.outer(scale, scale)
    added = map_eigenvalues((relative[0] - relative[1]) / unit, lambda x: np.maximum(x, 0))
    return packing(len(added)).pack(added * unit)


def noise_level(tensors: Tensors, noise: Floats) -> Floats:
    """n such that the signal–noise term of M goes as 2 s n, given each channel's mean noise."""
    if len(noise) == 1:
        return np.asarray(noise[0])
    first, last, cross = tensors.signal
    return np.asarray((noise[0] * last + noise[1] * first) / (4 * cross))


def _ratio(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.divide(a, b, out=np.ones_like(a), where=b > 0))


def white_model(survey: Survey, bands: Bands) -> Model:
    """The model with analytic white noise, before any check."""
    coupling, packed = Coupling(survey.ells, survey.lmax), packing(len(survey.ells))
    beams = [channel.beam for channel in survey.channels]
    signal, noise = np.zeros((2, len(survey.patches), len(survey.ells)))
    chis: list[Floats] = []
    blocks = []
    for groups in _group_patches(survey):
        ring_patch = RingPatch.of(survey, groups[0].members[0])
        sources = [white_modes(group.ring_noise) for group in groups]
        tensors = build_tensors(ring_patch, bands.spectra, beams, sources)
        for index, group in enumerate(progress(groups, len(groups), "kernels, patch")):
            kernel = np.zeros((len(survey.ells), survey.lmax + 1))
            for patch in progress(group.members, len(group.members), "kernels, patch"):
                view = survey.view(patch)
                own_kernel, own_noise = _means(survey, view, coupling)
                kernel += own_kernel / len(group.members)
                signal[patch] = own_kernel @ survey.cl
                noise[patch] = own_noise[0] if len(beams) == 1 else 0
            scale = _ratio(kernel @ survey.cl, tensors.signal[2])
            level = noise_level(tensors, own_noise)
            noise_scale = _ratio(level, noise_level(tensors, tensors.noise[index]))
            blocks.append(
                Block(
                    members=np.array(group.members),
                    kernel=kernel,
                    response=kernel @ bands.spectra.T,
                    noise=noise[group.members].mean(axis=0),
                    noise_level=level,
                    chi=len(chis),
                    scale=scale,
                    chi_prime=tensors.chi_prime[index] * packed.outer(np.sqrt(scale * noise_scale)),
                    noise_covariance=packed.pack(
                        _noise_covariance(survey, view, coupling, own_noise)
                    ),
                    broadening=_broadening(view, coupling),
                )
            )
        chis.append(tensors.chi)
    everywhere = np.ones(bands.count, bool)
    return Model(survey.ells, bands, tuple(chis), tuple(blocks), signal, noise, everywhere)


def _is_singular(matrix: Floats) -> bool:
    if not (matrix.diagonal() > 0).all():
        return True
    return bool(np.linalg.eigvalsh(unit_diagonal(matrix)[0])[0] < _SINGULAR)


def checked(model: Model) -> Model:
    """The model, once it is known that its bands can be fitted."""
    bands = model.bands
    for block, covariance in model.covariances(model.amplitudes(bands.fiducial)):
        if _is_singular(covariance):
            raise InputError(
                f"The {len(model.ells)} inputs are so dense that their covariance M is singular "
                f"for patch {block.members[0]}. Lower inputs.count, or leave inputs out to use "
                "the spacing that the window allows."
            )
    fisher = fisher_matrix(model, bands.fiducial)
    if _is_singular(fisher):
        raise InputError(
            f"The inputs (ℓ = {model.ells[0]} to {model.ells[-1]}) cannot tell the bins "
            f"(ℓ = {bands.lmin[0]} to {bands.lmax[-1]}) apart. Use fewer, wider bins that end "
            "before the beam does, and let the inputs cover them."
        )
    return model.informed_by(fisher)


def analytic_model(survey: Survey, bins: Bins) -> Model:
    """The model of a survey with analytic white noise."""
    return checked(white_model(survey, make_bands(bins, survey.cl, survey.ells)))
