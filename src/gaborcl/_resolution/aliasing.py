"""Power on scales that the pixels cannot hold, which comes back at lower multipoles.

Locally the pixels are a lattice with sides a and b. A mode at q = ℓ + k, for k on the reciprocal
lattice, cannot be told from one at ℓ, so the map has the extra power

    Σ_k ⟨C_q B²_q sinc²(q·a/2) sinc²(q·b/2)⟩   over the directions of ℓ, for q above the band limit.

The sincs are there if a pixel averages the sky. The angle between q and ℓ turns E into B.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.limits.knox import knox_error
from gaborcl._estimators.results.checks import named_bins
from gaborcl._resolution.band_limit import extend_spectrum
from gaborcl._sphere.geometry import Geometry
from gaborcl._survey.bands import Bands, Bins, make_bands
from gaborcl._survey.fields import SPECTRA, autos, geometric_means, spin_rows
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints

# The bias, as a fraction of the error, that is worth a notice.
NOTICEABLE = 0.2

_MOST_SIGMAS = 1000
_SAMPLED_ELLS = 4
_SAMPLED_PIXELS = 24
_DIRECTIONS = 12
_LATTICE = np.array([k for k in itertools.product(range(-2, 3), repeat=2) if any(k)])


def aliasing_reach(geometry: Geometry) -> int:
    """How far in ℓ the spectrum is followed: past the second ring of the lattice."""
    return 8 * geometry.sampled_limit


@dataclass(frozen=True)
class Unresolved:
    """What is known of scales beyond the model: `cl` (spectra, ℓ) as far as it was given, each
    channel's `beams` (channels, 2, `aliasing_reach` + 1), and whether pixels are `averaged`.
    """

    cl: Floats
    beams: Floats
    averaged: bool


def aliased_power(
    geometry: Geometry, pixels: Ints, stokes: str, sky: Floats, ells: Floats, *, averaged: bool
) -> Floats:
    """The extra C_ℓ of a map on `pixels`: (spectra, ells).

    `sky` is C_ℓ B_ℓ² with no pixel window, (spectra, ℓ), and zero wherever it is modelled.
    """
    spread = np.arange(_SAMPLED_PIXELS) * (np.sqrt(5) - 1) / 2 % 1
    sides = geometry.sides(pixels[(spread * len(pixels)).astype(int)])
    angles = np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
    along = np.array([np.cos(angles), np.sin(angles)]).T
    lattice = 2 * np.pi * _LATTICE @ np.linalg.inv(sides).transpose(0, 2, 1)
    # Its axes are ℓ, direction, pixel, k and the plane's.
    q = ((ells + 0.5)[:, None, None] * along)[:, :, None, None] + lattice
    size = np.linalg.norm(q, axis=-1)
    pixel_window = np.sinc(q @ sides.mT / (2 * np.pi)).prod(axis=-1)
    weight = pixel_window**2 if averaged else 1
    cos2 = 2 * ((q * along[:, None, None]).sum(axis=-1) / size) ** 2 - 1
    multipoles = np.arange(sky.shape[1]) + 0.5
    power = {
        name: weight * np.interp(size, multipoles, row, right=0)
        for name, row in zip(SPECTRA[stokes], sky, strict=True)
    }
    seen = {name: values * cos2 ** (2 - name.count("T")) for name, values in power.items()}
    if "Q" in stokes:
        seen["EE"] += power["BB"] * (1 - cos2**2)
        seen["BB"] += power["EE"] * (1 - cos2**2)
    return np.array([values.sum(axis=-1).mean(axis=(1, 2)) for values in seen.values()])


def aliasing_bias(survey: Survey, bands: Bands, beyond: Unresolved) -> Floats:
    """The shift of each reported band power, in µK²."""
    stokes, reach = survey.stokes, beyond.beams.shape[-1] - 1
    beams_squared = np.abs(survey.pairing.mean_product(beyond.beams))
    smoothing = geometric_means(stokes, beams_squared[spin_rows(stokes)])
    sky = extend_spectrum(beyond.cl, stokes, reach, None) * smoothing
    sky[:, : survey.geometry.band_limit + 1] = 0
    steps, shifts = (np.arange(_SAMPLED_ELLS) + 0.5) / _SAMPLED_ELLS, []
    for first, last in zip(bands.lmin[: bands.reported_count], bands.lmax, strict=False):
        ells = (first + steps * (last + 1 - first)).astype(int)
        extra = aliased_power(
            survey.geometry, survey.pixels, stokes, sky, ells, averaged=beyond.averaged
        )
        seen = survey.mean_beam_product[:, ells] * 2 * np.pi / (ells * (ells + 1))
        shifts.append(np.divide(extra, seen, out=0 * extra, where=seen > 0).mean(axis=1))
    return np.transpose(shifts).ravel()


def _shift_note(shift: float, error: float) -> str:
    """A bin with no signal and no noise has no error to speak of."""
    size = f"{float(f'{shift:.2g}'):+g} µK²"
    if abs(shift) >= _MOST_SIGMAS * error:
        return f"{size}, over {_MOST_SIGMAS}σ"
    return f"{size}, {abs(shift) / error:.1f}σ"


def biased_bins(bands: Bands, bias: Floats, errors: Floats, sigmas: float = NOTICEABLE) -> str:
    """The bins that move by over `sigmas` of their errors, as text; empty if there are none."""
    notes = [_shift_note(shift, error) for shift, error in zip(bias, errors, strict=True)]
    return named_bins(bands, np.abs(bias) > sigmas * errors, notes)


def aliasing_warnings(
    survey: Survey, bins: Bins, beyond: Unresolved, sigmas: float = NOTICEABLE
) -> list[str]:
    """Which bins a map's aliasing is likely to bias, and by how much."""
    bands = make_bands(bins, survey.stokes, survey.cl, survey.ells)
    bias = aliasing_bias(survey, bands, beyond)
    # No error is below that of the whole sky, which costs nothing to find.
    powers = bands.fiducial[bands.reported].reshape(-1, bands.reported_count)
    modes = (bands.lmax + 1) ** 2 - bands.lmin**2
    least = geometric_means(survey.stokes, powers[autos(survey.stokes)]).ravel() / np.sqrt(modes)
    if (np.abs(bias) <= sigmas * least).all():
        return []
    if not (named := biased_bins(bands, bias, knox_error(survey, bands), sigmas)):
        return []
    return [
        f"The beam passes power that pixels of {survey.geometry} cannot hold. Unless the map "
        f"was cut off at ℓ = {survey.geometry.band_limit}, that aliases and is likely to bias "
        f"{named}. Use a finer map, smooth it before degrading it, or end the bins sooner."
    ]
