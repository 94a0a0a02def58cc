"""The paper's multipoles and windows, and how a width is measured."""

import numpy as np

from gaborcl._survey.survey import PatchView
from gaborcl._survey.windows import FixedWindow, Gaussian, TopHat, profile, radius
from gaborcl._types import Floats

_PAPER_LMAX = 1024


def scaled(ell: int, lmax: int) -> int:
    """The multipole that stands for the paper's `ell` in a study with another band limit."""
    return max(2, round(ell * lmax / _PAPER_LMAX))


def nearest(values: Floats, target: float) -> int:
    """The index of the value closest to `target`."""
    return int(np.abs(values - target).argmin())


def three_windows(gaussian: FixedWindow) -> list[FixedWindow]:
    """W_G; the top-hat W_A of its radius; and the top-hat W_I with its integral."""
    rim = radius(gaussian)
    theta = np.linspace(0, rim, 2001)
    integral = np.trapezoid(profile(gaussian, theta) * np.sin(theta), theta)
    radii = np.degrees([rim, np.arccos(1 - integral)])
    return [gaussian, *(TopHat(radius_deg=float(r)) for r in radii)]


def gaussian_family(fwhm_deg: float) -> list[FixedWindow]:
    """The `three_windows` of a Gaussian cut at 3σ."""
    return three_windows(Gaussian(fwhm_deg=fwhm_deg))


def windows_on_pixels(view: PatchView, windows: list[FixedWindow]) -> Floats:
    """Windows no larger than the patch, on its pixels: (windows, pixels)."""
    return np.array([np.where(view.theta <= radius(w), profile(w, view.theta), 0) for w in windows])


def full_width(x: Floats, y: Floats) -> float:
    """The full width of a curve's highest peak at half its height; NaN if it runs off an end."""
    from scipy.interpolate import CubicSpline

    peak = int(y.argmax())
    crossings = CubicSpline(x, y / y[peak]).solve(0.5, extrapolate=False)
    below, above = crossings[crossings < x[peak]], crossings[crossings > x[peak]]
    return float(above[0] - below[-1]) if len(below) and len(above) else np.nan
