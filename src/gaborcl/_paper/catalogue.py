"""The 31 figures: what each needs, what draws it, and what it shows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from gaborcl._paper.sources import SEPARATIONS, Sources

Needs = Callable[[Sources], Any]


@dataclass(frozen=True)
class Entry:
    """`painter`, a function in `draw/`, takes a sheet and the paths that `needs` returns.

    `data` is the format of the plotted numbers, and `size` the figure's in inches.
    """

    title: str
    caption: str
    painter: str
    needs: Needs
    size: tuple[float, float] = (10, 6.6)
    data: Literal["csv", "npz"] = "csv"


def _pairs(*separations: int) -> Needs:
    return lambda s: [s.patch_pair("uniform_gaussian", degrees) for degrees in separations]


_BANDS = (
    "The bands are the Knox-type 1σ errors about the binned spectrum, with and without the noise."
)
_ONE = f"Error bars come from the fit's own Fisher matrix. {_BANDS}"
_MANY = f"Points are means, and error bars the scatter of one realisation. {_BANDS}"
_GLS = "gls is fitted to the same realisations; the lower panel shows each estimator's bias."
_STANDARDISED = (
    "The pseudo-spectrum of noiseless skies, less its analytic mean and over its analytic standard "
    "deviation, against a unit Gaussian. Nothing is fitted."
)
_RELATIVE = "The signal's covariance over the product of the means, on a logarithmic scale."
_TWO_MAPS, _FOUR_PANELS, _TALL = (12, 5.8), (11, 8), (10, 8.6)

FIGURES = {
    "fig01_kernelg": Entry(
        "Kernel of the Gaussian window",
        "How much of each full-sky multipole reaches each pseudo-multipole. The larger window has "
        "the narrower ridge.",
        "kernels:gaussian_kernel",
        lambda s: s.measure("kernels"),
        _TWO_MAPS,
        "npz",
    ),
    "fig02_kernelth": Entry(
        "Kernel of the top-hat window",
        "Top-hats on the discs of figure 1, in the same colours. The sharp rim leaks much more "
        "power far from the diagonal.",
        "kernels:tophat_kernel",
        lambda s: s.measure("kernels"),
        _TWO_MAPS,
        "npz",
    ),
    "fig03_cutkern": Entry(
        "Rows of the kernel",
        "Two rows, each scaled to a unit peak, for the Gaussian, the top-hat of its radius and the "
        "top-hat of its integral.",
        "kernels:rows",
        lambda s: s.measure("kernels"),
        _FOUR_PANELS,
    ),
    "fig04_widths": Entry(
        "The kernel's peak for four window sizes",
        "One row near the diagonal. Gaussians are fitted to the part above a tenth of the peak.",
        "kernels:peaks",
        lambda s: s.measure("kernel_slices"),
        _FOUR_PANELS,
    ),
    "fig05_fwhmrel": Entry(
        "Kernel width against window size",
        "The measured full width at half maximum, with the paper's two laws. The Gaussian is read "
        "on the lower axis and the top-hat on the upper.",
        "kernels:widths",
        lambda s: s.measure("kernel_slices"),
    ),
    "fig06_pcl": Entry(
        "The mean pseudo-spectrum",
        "The kernel applied to standard CDM with no beam, over the mean square of the window. The "
        "curves stop short of the band limit, beyond which the sky has no power to lend.",
        "kernels:means",
        lambda s: s.measure("kernels"),
        _TALL,
    ),
    "fig07_kerncutlowl": Entry(
        "A low row of the kernel",
        "The Gaussian's broad row reaches down to where the spectrum is steepest, which makes the "
        "bump at low multipoles in figure 6.",
        "kernels:low_row",
        lambda s: s.measure("kernels"),
    ),
    "fig08_pclex": Entry(
        "One sky through three windows",
        "A noiseless realisation, over the mean square of the window and the beam. The inner band "
        "is the whole sky's cosmic variance, and the outer one the patch's exact scatter.",
        "distributions:one_sky",
        lambda s: s.measure("one_sky", "gaussian_15"),
        _TALL,
    ),
    "fig09_prob5": Entry(
        "Distribution of the pseudo-spectrum: 5° Gaussian",
        _STANDARDISED,
        "distributions:pseudo",
        lambda s: s.measure("standardised", "gaussian_5"),
        _FOUR_PANELS,
    ),
    "fig10_prob15": Entry(
        "Distribution of the pseudo-spectrum: 15° Gaussian",
        _STANDARDISED,
        "distributions:pseudo",
        lambda s: s.measure("standardised", "gaussian_15"),
        _FOUR_PANELS,
    ),
    "fig11_probth": Entry(
        "Distribution of the pseudo-spectrum: top-hat on the 15° Gaussian's disc",
        _STANDARDISED,
        "distributions:pseudo",
        lambda s: s.measure("standardised", "tophat_15"),
        _FOUR_PANELS,
    ),
    "fig12_cormat": Entry(
        "Covariance of the pseudo-spectrum",
        f"{_RELATIVE} The strips along the axes come from the power of the lowest multipoles.",
        "pairs:matrices",
        lambda s: [s.patch_pair("gaussian_15", 0)],
        (8, 7),
        "npz",
    ),
    "fig13_master1": Entry(
        "A BOOMERanG-like patch: one realisation",
        f"Mildly uneven white noise. {_ONE}",
        "bandpowers:one",
        lambda s: s.study("boomerang", "likelihood", first=True, sky=True),
    ),
    "fig14_master2": Entry(
        "A BOOMERanG-like patch: many realisations",
        f"{_MANY} {_GLS}",
        "bandpowers:many",
        lambda s: s.study("boomerang", "likelihood", "gls"),
        _TALL,
    ),
    "fig15_sngaussth": Entry(
        "Signal and noise under two windows",
        "Mean pseudo-spectra over the mean square of the window, beam included. The Gaussian gives "
        "little weight to a noisy rim; under uniform noise the two windows see the same level.",
        "noise:levels",
        lambda s: [
            [s.measure("forecast", f"{noise}_{window}") for window in ("gaussian", "tophat")]
            for noise in ("radial", "uniform")
        ],
        _TALL,
    ),
    "fig16_noisemap": Entry(
        "The radial noise",
        "The white noise level around the pole, at true distances from it.",
        "noise:depth",
        lambda s: s.survey("cdm"),
        (8, 6.8),
        "npz",
    ),
    "fig17_cdm1": Entry(
        "Standard CDM with radial noise: one realisation",
        f"{_ONE} Dashes mark the Fisher errors of the true spectrum.",
        "bandpowers:one_with_fisher",
        lambda s: s.study("cdm", "likelihood", first=True, sky=True),
    ),
    "fig18_cdm2": Entry(
        "Standard CDM with radial noise: many realisations",
        f"{_MANY} Dashes mark the likelihood's Fisher errors. {_GLS}",
        "bandpowers:many_with_fisher",
        lambda s: s.study("cdm", "likelihood", "gls"),
        _TALL,
    ),
    "fig19_estcor": Entry(
        "Covariance of the estimates",
        "The likelihood's fits of figure 18: their covariance over the product of their means. "
        "Negative elements are blue.",
        "distributions:estimate_covariance",
        lambda s: s.study("cdm", "likelihood"),
        (8, 7),
        "npz",
    ),
    "fig20_estprob": Entry(
        "Distribution of the estimates",
        "The likelihood's fits of figure 18 in four bins, standardised by their own mean and "
        "scatter, against a unit Gaussian.",
        "distributions:estimates",
        lambda s: s.study("cdm", "likelihood"),
        _FOUR_PANELS,
    ),
    "fig21_l2048": Entry(
        "A Planck-like patch",
        f"Strongly uneven white noise. {_MANY} {_GLS}",
        "bandpowers:many",
        lambda s: s.study("planck", "likelihood", "gls"),
        (12, 8.6),
    ),
    "fig22_onerea": Entry(
        "One sky under many realisations of the noise",
        f"The mean estimate follows this sky, not the ensemble. {_MANY}",
        "bandpowers:fixed_sky",
        lambda s: s.study("fixed_sky", "likelihood", sky=True),
    ),
    "fig23_thvsg": Entry(
        "Top-hat against Gaussian under uniform noise",
        f"The same sky and noise on the same disc. {_ONE}",
        "bandpowers:two_windows",
        lambda s: [
            s.study(f"uniform_{window}", "likelihood", first=True, sky=True)
            for window in ("tophat", "gaussian")
        ],
        (10, 10),
    ),
    "fig24_spot2spot-diag": Entry(
        "Covariance between two patches: the diagonal",
        f"{_RELATIVE} The discs touch at 36°. The rise at the far right comes from the sharp band "
        "limit of the simulated sky.",
        "pairs:diagonals",
        _pairs(*SEPARATIONS),
    ),
    "fig25_spot2spot-cut": Entry(
        "Covariance within a patch and between patches",
        "Two rows of one patch's relative covariance, and the diagonal between patches that barely "
        "overlap, touch, or lie opposite.",
        "pairs:rows",
        _pairs(0, 30, 36, 180),
    ),
    "fig26_cor030": Entry(
        "Covariance between overlapping patches",
        _RELATIVE,
        "pairs:matrices",
        _pairs(0, 30),
        _TWO_MAPS,
        "npz",
    ),
    "fig27_cor36180": Entry(
        "Covariance between separate patches",
        f"{_RELATIVE} The colours are those of figure 26.",
        "pairs:matrices",
        _pairs(36, 180),
        _TWO_MAPS,
        "npz",
    ),
    "fig28_onsphere": Entry(
        "Patches over one whole sky: the average of separate fits",
        f"Averaging does not remove the likelihood's bias, which gls lacks. {_BANDS} They count "
        "the sky that patches share only once.",
        "bandpowers:averaged",
        lambda s: [s.study("whole_sky", sky=True), *s.patch_averages(first=True)],
        _TALL,
    ),
    "fig29_multiclest": Entry(
        "Patches over one whole sky: the joint fit",
        "Error bars are 2σ from the Fisher matrix, with the patches taken as independent, which "
        "they are not. The boxes are 2σ from the Knox-type formula for the sky that they cover.",
        "bandpowers:joint",
        lambda s: s.study("whole_sky", "likelihood", first=True),
        _TALL,
    ),
    "fig30_mcnoise": Entry(
        "Analytic against simulated noise terms",
        f"The same realisations, fitted three ways. {_MANY} The lower panel compares the scatters.",
        "bandpowers:noise_terms",
        lambda s: s.study("simulated_noise", "likelihood"),
        _TALL,
    ),
    "fig31_mcnoisecor": Entry(
        "A row of the noise covariance",
        "Magnitudes, over the element on the diagonal. N simulations have a floor near 1/√N.",
        "noise:covariance_row",
        lambda s: s.measure("noise_slices", "simulated_noise"),
    ),
}


def names(data: str) -> str:
    """A regular expression for the figures whose numbers have the format `data`."""
    return "|".join(name for name, entry in FIGURES.items() if entry.data == data)


def captions() -> dict[str, str]:
    """What the report says under each figure."""
    return {name: f"{entry.title}. {entry.caption}" for name, entry in FIGURES.items()}
