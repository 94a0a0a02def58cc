"""How a map was made, and that as the survey's builder takes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gaborcl._api.arrays import check_choice, floats_in, numbers, stated_scale
from gaborcl._api.layout import ArrayLayout
from gaborcl._errors import InputError
from gaborcl._io.beams import checked_beam
from gaborcl._io.map_file import scaled_unseen
from gaborcl._io.maps import clip_mask
from gaborcl._io.transfer import check_bins_have_signal, checked_transfer
from gaborcl._survey.fields import fields
from gaborcl._survey.mask import default_taper_deg
from gaborcl._survey.noise import NoiseModel, stokes_variance
from gaborcl._survey.quantities import in_unit, store_degrees
from gaborcl._types import Floats, Ints


@dataclass(frozen=True, kw_only=True, eq=False)
class Instrument:
    """How a map was made. Its pixels, and `convention` (the sign of U), are also those of the
    arrays given here. HEALPix pixels have an `nside` and an `ordering`. CAR pixels have `car`
    instead: the pair (shape, WCS) that pixell calls a geometry, or the path of a map on them.

    `beam` is a Gaussian's FWHM in arcmin, or B_ℓ from ℓ = 0, in one row or in two for temperature
    and polarisation. `transfer`, in the same rows, is the fraction of the signal's power that an
    isotropic filter leaves.

    `filter` is the map-maker's: a SciPy sparse matrix on the Stokes parameters, then the pixels, or
    a dict with the keys of `filter` in the config. A `pipeline` there also needs the `folder` to
    which its skies are written.

    `noise_rms` is the white noise of a pixel in µK, as a number or a map, and Q and U have
    `pol_ratio` times that. In its place, `noise_variance` has maps in µK² of II, or QQ, QU and UU,
    or all four. `mask` runs from 0 (masked) to 1, in one map or one for each Stokes parameter, and
    is tapered over `taper_deg`, by default 192°/nside. Astropy quantities are converted.

    `noise_spectrum` is N_ℓ over the white level: rows like `transfer`, or a dict with the keys of
    `noise.spectrum` in the config, in which such rows may be `values`, in place of `file`. N_ℓ
    itself is the noise where `noise_rms` is lowest. Foregrounds are seen at `frequency_ghz`, or
    through a `bandpass` of two rows: frequencies in GHz, and the response to intensity at each.
    """

    nside: int | None = None
    ordering: Literal["ring", "nested"] | None = None
    car: tuple[Sequence[int], Any] | str | Path | None = None
    beam: ArrayLike = 0.0
    pixel_window: bool = True
    noise_rms: ArrayLike = 0.0
    mask: ArrayLike = 1.0
    taper_deg: float | None = None
    pol_ratio: float = NoiseModel.pol_ratio
    noise_variance: ArrayLike | None = None
    convention: Literal["cosmo", "iau"] = "cosmo"
    transfer: ArrayLike | None = None
    noise_spectrum: ArrayLike | Mapping[str, Any] | None = None
    frequency_ghz: float | None = None
    bandpass: tuple[ArrayLike, ArrayLike] | None = None
    filter: Any = None

    def __post_init__(self) -> None:
        store_degrees(self)
        _ = self._layout
        check_choice("convention", self.convention, ("cosmo", "iau"))
        if not (0 < self.pol_ratio < np.inf and 0 <= (self.taper_deg or 0) <= 180):
            raise InputError("pol_ratio must be above 0, and taper_deg between 0 and 180.")
        if self.noise_variance is not None and numbers(self.noise_rms, "noise_rms").any():
            raise InputError("There are both noise_rms and noise_variance. Give one.")
        if self.filter is not None and self.transfer is not None:
            raise InputError("There are both filter and transfer. Give one.")
        if self.frequency_ghz is not None and self.bandpass is not None:
            raise InputError("There are both frequency_ghz and bandpass. Give one.")

    @cached_property
    def _layout(self) -> ArrayLayout:
        return ArrayLayout.of(self.nside, self.ordering, self.car, iau=self.convention == "iau")


def by_spin(values: Floats, needed: int, wanted: str) -> Floats:
    """One row or two as (2, ℓ), for as far as they are finite from ℓ = 2."""
    rows = np.atleast_2d(values)
    if rows.ndim == 2 and len(rows) in (1, 2):
        end = 2 + int(np.isfinite(rows[:, 2:]).all(axis=0).cumprod().sum())
        if end > needed:
            return rows[[0, -1], :end]
    raise InputError(
        f"{wanted} for ℓ = 0 to {needed}, in one row or in two for temperature and polarisation."
    )


def beam_of(instrument: Instrument, needed: int) -> float | Floats:
    """The FWHM in arcmin, or B_ℓ (2, ℓ) to `needed` or beyond."""
    is_width = not numbers(instrument.beam, "beam").ndim
    beam = floats_in(instrument.beam, "arcmin" if is_width else "", "beam")
    if is_width and 0 <= beam < np.inf:
        return float(beam)
    if beam.ndim == 2 and beam.shape[1] == 4 < len(beam):
        # healpy's T, E, B and TE.
        beam = beam[:, :2].T
    beam = by_spin(beam, needed, "beam must be a FWHM in arcmin, or a finite B_ℓ")
    return checked_beam(beam, "beam")


def transfer_of(instrument: Instrument, edges: Sequence[int]) -> Floats:
    """The fraction of the power that the filter leaves, (2, ℓ), for bins with these `edges`."""
    if instrument.transfer is None:
        return np.ones((2, 1))
    values = floats_in(instrument.transfer, "", "transfer")
    fraction = by_spin(values, edges[-1] - 1, "transfer must be a finite fraction")
    fraction = checked_transfer(fraction, "transfer")
    check_bins_have_signal(fraction, edges, "transfer")
    return fraction


def mask_of(instrument: Instrument, stokes: str, pixels: Ints) -> Floats:
    """Each field's mask: (fields, pixels)."""
    values, layout = in_unit(instrument.mask, "", "mask"), instrument._layout
    mask = clip_mask(layout.take(values, "mask", pixels, 1, len(stokes)), "mask")
    mask *= layout.places(pixels) >= 0
    mask = np.broadcast_to(mask, (len(stokes), len(pixels)))
    return np.array([mask[field.rows].min(axis=0) for field in fields(stokes)])


def _least_positive(values: Any, name: str) -> float:
    """The least value above 0 in whole maps, or infinity if they have none."""
    given = numbers(values, name)
    array = np.ma.getdata(given)
    seen = (array > 0) & ~np.ma.getmaskarray(given) & ~scaled_unseen(array)
    return float(array[seen].min()) if seen.any() else np.inf


def white_power_of(instrument: Instrument) -> Floats:
    """The power of the white noise where it is lowest, in µK² sr, for spins 0 and 2: (2,)."""
    given, layout = instrument.noise_rms, instrument._layout
    # A pixel's noise power is its variance times its area.
    depths = numbers(given, "noise_rms") * np.sqrt(layout.relative_areas())
    rms = _least_positive(depths, "noise_rms") * (stated_scale(given, "noise_rms") or 1.0)
    if rms == np.inf:
        raise InputError(
            "A noise_spectrum of N_ℓ itself needs noise_rms, the depth at which that is the noise. "
            "Give the level so, or divide N_ℓ by its white level."
        )
    power = rms**2 * layout.geometry.mean_area
    return np.array([power, power * instrument.pol_ratio**2])


def variance_of(instrument: Instrument, stokes: str, pixels: Ints) -> Floats:
    """The noise in µK², (rows, pixels), with NaN where a pixel is unobserved."""
    layout, own = instrument._layout, instrument.noise_variance is not None
    name, power = ("noise_variance", 2) if own else ("noise_rms", 1)
    given, rows = getattr(instrument, name), fields(stokes)[-1].noise_rows.stop
    values = layout.take(given, name, pixels, 1, rows if own else 1)
    values *= stated_scale(given, name, power) or 1.0
    diagonal = [row for row in range(len(values)) if row != len(values) - 2]
    if (values[diagonal] < 0).any():
        raise InputError(f"{name} must not be negative.")
    # As in a noise file, a zero marks a pixel as unobserved, unless the whole sky has no noise.
    if _least_positive(given, name) < np.inf:
        values[diagonal] = np.where(values[diagonal] > 0, values[diagonal], np.nan)
    if len(values) == 1:
        return stokes_variance(stokes, values[0] ** (2 // power), instrument.pol_ratio)
    if (values[-2] ** 2 > values[-3] * values[-1]).any():
        raise InputError(f"{name} has QU² above QQ·UU. End its rows with QQ, QU and UU, in turn.")
    values[-2] *= -1 if layout.iau else 1
    return values


def taper_of(instruments: list[Instrument]) -> float:
    """The widest taper among the instruments that can have holes."""
    holed = [
        one
        for one in instruments
        if np.ndim(one.mask)
        or one.car is not None
        or np.ndim(one.noise_rms)
        or one.noise_variance is not None
        or one.filter is not None
    ]
    return max(
        default_taper_deg(one._layout.geometry) if one.taper_deg is None else float(one.taper_deg)
        for one in holed or instruments
    )
