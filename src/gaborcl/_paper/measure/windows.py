"""What windows of several shapes and sizes do to the pseudo-spectrum."""

import numpy as np

from gaborcl._moments.two_patches import TwoPatches
from gaborcl._paper.measure.common import (
    full_width,
    gaussian_family,
    scaled,
    three_windows,
    windows_on_pixels,
)
from gaborcl._paper.stored import Arrays
from gaborcl._sphere.coupling import Coupling
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.rings import RingPatch
from gaborcl._survey.stand_ins import on_pole
from gaborcl._survey.survey import Survey
from gaborcl._survey.weights import InputWindows
from gaborcl._survey.windows import FixedWindow, kernel_width, radius
from gaborcl._types import Floats, Ints
from gaborcl._workflow.work import Work

_WHOLE_KERNEL_FWHMS = (5, 15)
_SLICE_FWHMS = (5, 6, 7.5, 10, 12.5, 15, 20, 25, 30)
_COVARIANCE_FWHMS = (5, 10, 15, 30)
_PAPER_ORDER_CUTS = (200, 400)


def _kernels(survey: Survey, fwhm_deg: float, coupling: Coupling) -> tuple[Floats, Floats]:
    """K (three windows, rows, lmax + 1) and each window's coverage."""
    windows = gaussian_family(fwhm_deg)
    view, first = on_pole(survey, windows[0]).view(0), np.zeros(len(coupling.ells), int)
    weights = windows_on_pixels(view, windows)
    found = [coupling.kernel(view.transform, weight[None], first) for weight in weights]
    return np.array(found), view.coverage(weights)


def kernels(work: Work) -> Arrays:
    """`kernel` (fwhm, window, ℓ, ℓ′), and `mean` ⟨C̃_ℓ⟩ over the coverage, with no beam."""
    survey = work.survey
    cl, coupling = survey.cl[0], Coupling(np.arange(survey.lmax + 1), survey.lmax)
    parts = [_kernels(survey, fwhm, coupling) for fwhm in _WHOLE_KERNEL_FWHMS]
    kernel, covered = map(np.array, zip(*parts, strict=True))
    arrays = {"kernel": kernel.astype(np.float32), "mean": kernel @ cl / covered[..., None]}
    return {"fwhm": _WHOLE_KERNEL_FWHMS, "cl": cl, **arrays}


def _gaussian_fit(row: Floats) -> Floats:
    """The Gaussian that fits the part of a peak above a tenth of its height."""
    ell, core = np.arange(len(row)) - row.argmax(), row > row.max() / 10
    parabola = np.polyfit(ell[core], np.log(row[core]), 2, w=row[core])
    return np.exp(np.polyval(parabola, ell))


def kernel_slices(work: Work) -> Arrays:
    """Row `ell` of K with a unit peak (fwhm, window, ℓ′), its Gaussian `fit` and its `width`."""
    survey = work.survey
    lmax, ell = survey.lmax, scaled(500, survey.lmax)
    coupling = Coupling(np.array([ell]), lmax)
    rows = np.array([_kernels(survey, f, coupling)[0][:, 0] for f in _SLICE_FWHMS])
    rows /= rows.max(axis=-1, keepdims=True)
    return {
        "ell": ell,
        "fwhm": _SLICE_FWHMS,
        "radius": [np.degrees(radius(gaussian_family(fwhm)[0])) for fwhm in _SLICE_FWHMS],
        "slice": rows,
        "fit": np.apply_along_axis(_gaussian_fit, -1, rows),
        "width": np.apply_along_axis(lambda y: full_width(np.arange(lmax + 1), y), -1, rows),
    }


def _ring_patch(survey: Survey, window: FixedWindow, ells: Ints) -> RingPatch:
    return RingPatch(survey.geometry, survey.lmax, ells, (InputWindows.single(window, len(ells)),))


def relative_covariance(
    survey: Survey, window: FixedWindow, ells: Ints, separation_deg: float = 0
) -> Floats:
    """M^S between two patches with one window, over the product of the means: (ells, ells)."""
    patch, signal = _ring_patch(survey, window, ells), survey.cl[0] * survey.mean_beam_product[0]
    mean = patch.kernel() @ signal
    covariance = TwoPatches(patch, patch, signal).covariance(np.radians(separation_deg))
    return covariance / np.outer(mean, mean)


def _every(step: int, lmax: int) -> Ints:
    """Multipoles `step` apart, and closer at the lowest, where the matrices change fastest."""
    return np.union1d([2, 4], np.arange(step, lmax + 1, step))


def patch_pair(work: Work, separation: int) -> Arrays:
    """The `relative_covariance` of the survey's patch with a copy of it, at `ells`."""
    survey = work.survey
    # Only the narrow ridge of a patch with itself needs the finer step, and that case is cheap.
    ells = _every(8 if separation else 4, survey.lmax)
    matrix = relative_covariance(survey, survey.windows[0][0].weights[0].shape, ells, separation)
    return {"ells": ells, "matrix": matrix, "separation": separation}


def covariance_widths(work: Work) -> Arrays:
    """`ratio` (fwhm, W_G and W_A): the relative covariance's width over the kernel's."""
    survey = work.survey
    middle, ratios = scaled(500, survey.lmax), []
    for fwhm in _COVARIANCE_FWHMS:
        for window in gaussian_family(fwhm)[:2]:
            steps = np.rint(np.linspace(-1.2, 1.2, 25) * kernel_width(window)).astype(int)
            ells = np.unique(np.clip(middle + steps, 2, survey.lmax))
            row = relative_covariance(survey, window, ells)[np.searchsorted(ells, middle)]
            kernel = _ring_patch(survey, window, np.array([middle])).kernel()[0]
            ratios.append(full_width(ells, row) / full_width(np.arange(len(kernel)), kernel))
    return {"ratio": np.reshape(ratios, (-1, 2))}


def one_sky(work: Work) -> Arrays:
    """One noiseless sky through the three windows, as D_ℓ free of coverage and beam.

    `pseudo` is (window, ℓ), and `scatter` the standard deviation over the mean, for W_G and W_A.
    """
    survey = work.survey
    view, windows = survey.view(0), three_windows(survey.windows[0][0].weights[0].shape)
    sky = work.model().simulator(work.seed).skies([0])[0, 0, view.index, 0].astype(float)
    weights, factor = windows_on_pixels(view, windows), dl_per_cl(survey.lmax)
    pseudo = np.array([view.transform.spectrum(sky * weight, survey.lmax) for weight in weights])
    pseudo *= factor / survey.mean_beam_product[0] / view.coverage(weights)[:, None]
    ells = _every(8, survey.lmax)
    scatter = [np.sqrt(relative_covariance(survey, w, ells).diagonal()) for w in windows[:2]]
    everywhere = [np.interp(np.arange(survey.lmax + 1), ells, s) for s in scatter]
    return {"dl": survey.cl[0] * factor, "pseudo": pseudo, "scatter": everywhere}


def order_cut(work: Work) -> Arrays:
    """`loss` (W_G and W_A): the largest share of an input's mean that lies beyond m = `cut`."""
    survey = work.survey
    signal, losses = survey.cl[0] * survey.mean_beam_product[0], []
    windows = three_windows(survey.windows[0][0].weights[0].shape)[:2]
    cuts = [scaled(m, survey.lmax) for m in _PAPER_ORDER_CUTS]
    for window, cut in zip(windows, cuts, strict=True):
        beyond_and_all = np.zeros((2, len(survey.ells)))
        for mode in _ring_patch(survey, window, survey.ells).modes():
            share = mode.multiplicity * mode.h()[0] ** 2 @ signal[mode.m :]
            beyond_and_all[:, mode.first :] += np.outer([mode.m > cut, 1], share)
        losses.append(np.divide(*beyond_and_all).max())
    return {"cut": cuts, "loss": losses}
