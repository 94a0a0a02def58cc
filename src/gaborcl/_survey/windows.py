"""Gabor windows G(θ), and the patches that carry them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gaborcl._errors import InputError
from gaborcl._sphere import directions
from gaborcl._sphere.geometry import Geometry
from gaborcl._survey.quantities import store_degrees
from gaborcl._types import Floats, Ints

FWHM_PER_SIGMA = float(np.sqrt(8 * np.log(2)))


def _check_radius(radius_deg: float) -> None:
    if not 0 < radius_deg <= 180:
        raise InputError(f"A window's radius is {radius_deg:g}°. Set radius_deg within (0, 180].")


def cosine_ramp(x: Floats) -> Floats:
    """Rises smoothly from 0 at x ≤ 0 to 1 at x ≥ 1."""
    return 0.5 - 0.5 * np.cos(np.pi * np.clip(x, 0, 1))


@dataclass(frozen=True, kw_only=True)
class Gaussian:
    """G = exp(−θ²/2σ²), cut at `radius_deg` (3σ if not given)."""

    fwhm_deg: float
    radius_deg: float | None = None

    def __post_init__(self) -> None:
        store_degrees(self)
        if not self.fwhm_deg > 0:
            raise InputError(f"fwhm_deg is {self.fwhm_deg:g}. Give a positive width.")
        _check_radius(np.degrees(radius(self)))


@dataclass(frozen=True, kw_only=True)
class TopHat:
    """G = 1 inside `radius_deg`, falling to 0 as a cosine over the outer `taper_deg`."""

    radius_deg: float
    taper_deg: float = 0.0

    def __post_init__(self) -> None:
        store_degrees(self)
        _check_radius(self.radius_deg)
        if not 0 <= self.taper_deg <= self.radius_deg:
            raise InputError(f"taper_deg is {self.taper_deg:g}. Set it between 0 and radius_deg.")


@dataclass(frozen=True, kw_only=True)
class Tabulated:
    """G interpolated linearly in a table that starts at θ = 0 and ends at the patch's rim."""

    theta_deg: tuple[float, ...]
    weight: tuple[float, ...]

    def __post_init__(self) -> None:
        store_degrees(self)
        theta, weight = (np.asarray(x, float) for x in (self.theta_deg, self.weight))
        if theta.ndim != 1 or theta.shape != weight.shape or len(theta) < 2:
            raise InputError("theta_deg and weight must be lists of one length, at least 2.")
        if theta[0] != 0 or not (np.diff(theta) > 0).all():
            raise InputError("theta_deg must increase from 0. Sort the table.")
        if not (np.isfinite(weight).all() and weight.min() >= 0 and weight.max() > 0):
            raise InputError("A window's weights must be finite, not negative and not all zero.")
        # Trailing zeros would only enlarge the patch.
        stop = int(np.flatnonzero(weight)[-1]) + 2
        object.__setattr__(self, "theta_deg", tuple(theta[:stop].tolist()))
        object.__setattr__(self, "weight", tuple(weight[:stop].tolist()))
        _check_radius(self.theta_deg[-1])


@dataclass(frozen=True, kw_only=True)
class Adaptive:
    """A window for each input multipole, shaped on its signal-to-noise ratio."""

    radius_deg: float

    def __post_init__(self) -> None:
        store_degrees(self)
        _check_radius(self.radius_deg)


FixedWindow = Gaussian | TopHat | Tabulated
Window = FixedWindow | Adaptive


def radius(window: Window) -> float:
    """θ_C, in radians."""
    if isinstance(window, Tabulated):
        degrees = window.theta_deg[-1]
    elif isinstance(window, Gaussian):
        natural = min(3 * window.fwhm_deg / FWHM_PER_SIGMA, 180)
        degrees = natural if window.radius_deg is None else window.radius_deg
    else:
        degrees = window.radius_deg
    return float(np.radians(degrees))


def profile(window: FixedWindow, theta: Floats) -> Floats:
    """G at angles `theta` (radians) inside the window's radius."""
    degrees = np.degrees(theta)
    if isinstance(window, Gaussian):
        return np.exp(-0.5 * (degrees * FWHM_PER_SIGMA / window.fwhm_deg) ** 2)
    if isinstance(window, Tabulated):
        return np.interp(degrees, window.theta_deg, window.weight)
    if window.taper_deg == 0:
        return np.ones_like(theta)
    return cosine_ramp((window.radius_deg - degrees) / window.taper_deg)


def outline(window: Window) -> FixedWindow:
    """The window itself, or the top-hat that an adaptive window's shapes fill."""
    return TopHat(radius_deg=window.radius_deg) if isinstance(window, Adaptive) else window


def kernel_width(window: Window) -> float:
    """Δℓ_kern, the FWHM of the kernel, from the window's second moment.

    This is the paper's 175°/θ_C for a top-hat, and within 4% of its 220°/θ_FWHM for a Gaussian.
    """
    theta = radius(window) * (np.arange(512) + 0.5) / 512
    weight = profile(outline(window), theta) * theta
    return float(175 / np.degrees(np.sqrt(2 * np.average(theta**2, weights=weight))))


@dataclass(frozen=True, kw_only=True)
class Patch:
    """A window centred at (`lon`, `lat`), in degrees in the map's frame."""

    lon: float
    lat: float
    window: Window

    def __post_init__(self) -> None:
        store_degrees(self)
        if not (np.isfinite(self.lon) and -90 <= self.lat <= 90):
            raise InputError(
                f"A patch is centred at lon {self.lon:g}, lat {self.lat:g}. "
                "Give degrees, with lat between -90 and 90."
            )


def centre(patch: Patch) -> Floats:
    """The unit vector of the patch's centre."""
    return directions.frame(patch.lon, patch.lat)[2]


def is_polar(geometry: Geometry, patches: Sequence[Patch]) -> bool:
    """Whether there is one disc, whose rings are those about the north pole or their mirror."""
    latitudes = [patch.lat for patch in patches]
    return latitudes == [90] or (latitudes == [-90] and geometry.is_mirrored)


def patch_pixels(geometry: Geometry, patch: Patch) -> Ints:
    """Sorted pixels inside the patch."""
    return geometry.disc(centre(patch), radius(patch.window))
