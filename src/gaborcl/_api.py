"""The interface for notebooks: from arrays to band powers, without Snakemake."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from gaborcl._core import cosmology, polar, sphere
from gaborcl._core.analysis import Analyser, check_rms
from gaborcl._core.bands import Bins
from gaborcl._core.beams import gaussian_beam, pixel_window
from gaborcl._core.build import analytic_model
from gaborcl._core.estimate import FITTERS, BandPowers, Estimator, EstimatorName
from gaborcl._core.inputs import check_inputs, choose_inputs
from gaborcl._core.mask import default_taper_deg, taper_mask
from gaborcl._core.overlap import tabulate_overlap
from gaborcl._core.pairs import pair_covariance
from gaborcl._core.simulate import Simulator
from gaborcl._core.survey import Channel, Survey, check_band_limit, footprint, make_survey
from gaborcl._core.windows import Adaptive, Gaussian, Patch, Tabulated, TopHat  # noqa: F401
from gaborcl._errors import InputError
from gaborcl._io.units import microkelvin
from gaborcl._types import Floats, Ints

_UNSEEN_BELOW = -1e30


@dataclass(frozen=True, kw_only=True, eq=False)
class Instrument:
    """How a HEALPix map was made. `ordering` is that of the map and of the arrays given here.

    `beam` is a Gaussian's FWHM in arcmin, or B_ℓ from ℓ = 0. `noise_rms` is the white noise of
    a pixel in µK, as a number or a map. `mask` runs from 0 (masked) to 1, and is tapered over
    `taper_deg`, by default 192°/nside.
    """

    nside: int
    ordering: Literal["ring", "nested"]
    beam: ArrayLike = 0.0
    pixel_window: bool = True
    noise_rms: ArrayLike = 0.0
    mask: ArrayLike = 1.0
    taper_deg: float | None = None

    def __post_init__(self) -> None:
        if self.nside < 1 or self.nside & (self.nside - 1):
            raise InputError(f"nside is {self.nside}. Give a power of two.")
        if self.ordering not in ("ring", "nested"):
            raise InputError(f"ordering is {self.ordering!r}. Choose ring or nested.")


def _at(instrument: Instrument, name: str, values: ArrayLike, pixels: Ints) -> Floats:
    """A number or a whole map at RING `pixels`, with NaN where it is masked or UNSEEN."""
    array: Floats = np.ma.asarray(values)
    if array.ndim == 0:
        return np.full(len(pixels), float(array))
    if array.shape != (npix := 12 * instrument.nside**2,):
        raise InputError(
            f"{name} has shape {array.shape}. Give one map of {npix} pixels, for nside "
            f"{instrument.nside}."
        )
    index = pixels if instrument.ordering == "ring" else sphere.to_nested(instrument.nside, pixels)
    picked = np.ma.filled(array[index].astype(float), np.nan)
    return np.where(np.isfinite(picked) & (picked > _UNSEEN_BELOW), picked, np.nan)


def _channel(instrument: Instrument, lmax: int, pixels: Ints) -> tuple[Channel, Floats]:
    """The instrument on `pixels`, and its tapered mask."""
    beam = np.asarray(instrument.beam, float)
    if beam.ndim == 0:
        beam = gaussian_beam(float(beam), lmax)
    if beam.ndim > 1 or len(beam) <= lmax or not np.isfinite(beam[: lmax + 1]).all():
        raise InputError(f"beam must be a FWHM in arcmin, or a finite B_ℓ for ℓ = 0 to {lmax}.")
    beam = beam[: lmax + 1] * (
        pixel_window(instrument.nside, lmax) if instrument.pixel_window else 1
    )
    rms = _at(instrument, "noise_rms", instrument.noise_rms, pixels)
    mask = np.nan_to_num(_at(instrument, "mask", instrument.mask, pixels)) * np.isfinite(rms)
    if mask.min() < 0 or mask.max() > 1 or (rms < 0).any():
        raise InputError("mask must lie between 0 and 1, and noise_rms must not be negative.")
    taper = (
        default_taper_deg(instrument.nside)
        if instrument.taper_deg is None
        else instrument.taper_deg
    )
    return Channel(beam, np.nan_to_num(rms) ** 2), taper_mask(instrument.nside, pixels, mask, taper)


class PatchModel:
    """The costly part of an analysis, which `build_model` makes once for any number of maps."""

    def __init__(self, survey: Survey, bins: Bins, instruments: Sequence[Instrument]) -> None:
        self._survey, self._instruments = survey, instruments
        self._model = analytic_model(survey, bins)
        self._overlap = (
            tabulate_overlap(survey, self._model.bands) if len(survey.patches) > 1 else None
        )
        self._estimators: dict[str, Estimator] = {}

    def _estimator(self, name: EstimatorName) -> Estimator:
        if name not in FITTERS:
            raise InputError(f"estimator is {name!r}. Choose gls or likelihood.")
        if name not in self._estimators:
            self._estimators[name] = Estimator(self._model, name, self._overlap)
        return self._estimators[name]

    @property
    def ells(self) -> Ints:
        """The input multipoles."""
        return self._model.ells.copy()

    @property
    def mean(self) -> Floats:
        """The mean pseudo-C_ℓ of signal and noise, in µK²: (patches, inputs)."""
        return np.asarray(self._model.signal + self._model.noise)

    def covariance(self, first: int = 0, second: int | None = None) -> Floats:
        """The covariance of a patch's pseudo-C_ℓ with its own or another's: (inputs, inputs), µK⁴.

        Between two patches it is exact but slow, and needs one map, no mask and no dipole removal.
        """
        survey = self._survey
        first = range(len(survey.patches))[first]
        if second is None or second == first:
            return next(m for block, m in self._model.exact_covariances() if first in block.members)
        if len(survey.channels) > 1 or survey.remove_dipole or (survey.mask < 1).any():
            raise InputError(
                "The covariance between patches is known for one unmasked map only. Build the "
                "model with no mask, no cross and remove_dipole=False."
            )
        return pair_covariance(survey, first, second)


def theory_spectrum(name: str, lmax: int) -> Floats:
    """CAMB's C_ℓ in µK² for ℓ = 0 to `lmax`, of `scdm`, `boomerang` or `planck2018`."""
    if name not in cosmology.MODELS:
        raise InputError(
            f"There is no model {name!r}. Choose one of: {', '.join(cosmology.MODELS)}."
        )
    return cosmology.camb_spectrum(cosmology.MODELS[name], lmax)


def build_model(
    patches: Patch | Sequence[Patch],
    instrument: Instrument,
    bins: Bins,
    *,
    cl: ArrayLike,
    inputs: int | Sequence[int] | None = None,
    cross: Instrument | None = None,
    remove_dipole: bool = True,
) -> PatchModel:
    """The kernel and covariance of one patch or several.

    `cl` is a plausible C_ℓ in µK² from ℓ = 0, and its length sets the band limit. `inputs` is a
    count or a list of multipoles. With `cross`, the instrument of a second map, band powers are
    those of the cross-spectrum.
    """
    listed = [patches] if isinstance(patches, Patch) else list(patches)
    instruments = [instrument] if cross is None else [instrument, cross]
    nside, spectrum = instrument.nside, np.array(cl, float)
    if spectrum.ndim != 1 or not (
        spectrum[2:].any() and np.isfinite(spectrum[2:]).all() and spectrum[2:].min() >= 0
    ):
        raise InputError(
            "cl must be one finite spectrum from ℓ = 0, not negative and not all zero."
        )
    if not listed or instruments[-1].nside != nside:
        raise InputError("Give at least one patch, and the same nside for both instruments.")
    spectrum[:2], lmax = 0, len(spectrum) - 1
    check_band_limit(nside, lmax)
    pixels = footprint(nside, listed)
    channels, masks = zip(*(_channel(one, lmax, pixels) for one in instruments), strict=True)
    if inputs is None or isinstance(inputs, int | np.integer):
        ells = choose_inputs(listed, bins, nside, spectrum, channels, count=inputs)
    else:
        ells = check_inputs(inputs, lmax)
    survey = make_survey(
        nside=nside,
        cl=spectrum,
        channels=channels,
        pixels=pixels,
        mask=np.min(masks, axis=0),
        patches=listed,
        ells=ells,
        remove_dipole=remove_dipole,
    )
    return PatchModel(survey, bins, instruments)


def pseudo_cl(model: PatchModel, *maps: ArrayLike, unit: str) -> Floats:
    """The pseudo-C_ℓ of a whole-sky array, or of two for a cross-spectrum: (patches, inputs), µK².

    `unit` is that of the maps: K, mK or uK.
    """
    survey = model._survey
    if len(maps) != len(survey.channels):
        raise InputError(f"This model takes {len(survey.channels)} map(s), not {len(maps)}.")
    if (factor := microkelvin(unit)) is None:
        raise InputError(f"unit is {unit!r}. Use K, mK or uK.")
    values = []
    for instrument, channel, sky in zip(model._instruments, survey.channels, maps, strict=True):
        values.append(
            np.where(survey.mask > 0, factor * _at(instrument, "The map", sky, survey.pixels), 0)
        )
        if np.isnan(values[-1]).any():
            raise InputError(
                "The map has NaN or UNSEEN pixels in a patch. Set the instrument's mask to 0 there."
            )
        check_rms(
            survey, channel, values[-1], "The map", "Correct unit, or the model's cl or noise_rms."
        )
    return np.asarray(Analyser(survey).pseudo_cl(np.array(values)[:, None])[0])


def estimate(
    model: PatchModel, pseudo: ArrayLike, *, estimator: EstimatorName = "gls"
) -> BandPowers:
    """Band powers from one map's pseudo-C_ℓ (patches, inputs)."""
    data = np.atleast_2d(np.asarray(pseudo, float))
    if data.shape != model.mean.shape or not np.isfinite(data).all():
        raise InputError(
            f"pseudo must be finite, with shape {model.mean.shape}. Take it from pseudo_cl."
        )
    return model._estimator(estimator).band_powers(data)


def simulate(model: PatchModel, realisations: int, *, seed: int) -> Floats:
    """The pseudo-C_ℓ of skies and noise simulated on pixels: (realisations, patches, inputs)."""
    if realisations < 1 or seed < 0:
        raise InputError("Ask for at least one realisation, with a seed of 0 or more.")
    survey = model._survey
    fast = polar.applies(survey.nside, survey.lmax, survey.patches, len(survey.channels))
    return Simulator(survey, seed, polar.polar_basis(survey) if fast else None).pseudo_cl(
        range(realisations)
    )
