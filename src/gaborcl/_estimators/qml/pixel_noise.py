"""The noise that the filter assumes, as the map from pixels to white data."""

from dataclasses import dataclass

import numpy as np

from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import Field, autos
from gaborcl._survey.survey import Survey
from gaborcl._survey.templates import Removal
from gaborcl._types import Floats

# The least noise that rounding allows: against a pixel's signal, and against the strongest C_ℓ.
_OF_PIXEL, _OF_MODE = 1e-9, 1e-11
# Off the pole, the modes reach the pixels with errors of about 1e-10 of the signal's variance.
_OF_PIXEL_INTERPOLATED = 3e-7
# The least noise against the signal at the pixels' limit, by spin. With less, a real sky's aliased
# power biases qml more than gls. Polarisation goes lower: its floor is set by E and paid for in B.
_OF_LAST = {0: 1.0, 2: 0.1}
# What stands in for no noise at all, against the weakest signal in the bins.
_OF_WEAKEST = 1e-3


def _signal(survey: Survey, channel: int, field: Field) -> Floats:
    """C_ℓ B_ℓ² of a field's components."""
    return (survey.cl[autos(survey.stokes)] * survey.beams[channel] ** 2)[field.rows]


def rounding_floors(survey: Survey) -> Floats:
    """The least σ² to which the algebra is accurate: (channels, fields)."""
    floors = np.zeros((len(survey.channels), len(survey.fields)))
    of_pixel = _OF_PIXEL if survey.polar else _OF_PIXEL_INTERPOLATED
    for channel, index in np.ndindex(floors.shape):
        signal = _signal(survey, channel, survey.fields[index]).max(axis=0)
        pixel_variance = signal @ (2 * np.arange(len(signal)) + 1) / (4 * np.pi)
        strongest_mode = signal.max() / survey.geometry.mean_area
        floors[channel, index] = max(of_pixel * pixel_variance, _OF_MODE * strongest_mode)
    return floors


def filter_floors(survey: Survey, bands: Bands) -> Floats:
    """The least σ² that the filter assumes: (channels, fields).

    With less, it would lean on the sky's ending at lmax, and a real sky goes on.
    """
    floors = rounding_floors(survey)
    for channel, index in np.ndindex(floors.shape):
        field = survey.fields[index]
        signal = _signal(survey, channel, field) / survey.geometry.mean_area
        least = [float(floors[channel, index])]
        if survey.lmax >= survey.geometry.modelled_limit(int(bands.lmax[-1])):
            least.append(_OF_LAST[field.spin] * signal[:, -1].max())
        if not survey.channels[channel].variance[field.noise_rows].any():
            binned = signal[:, bands.lmin[0] : bands.lmax[-1] + 1]
            least.append(_OF_WEAKEST * min(binned[binned > 0], default=0))
        # A field with neither signal nor noise has no scale of its own.
        floors[channel, index] = max(least) or floors[channel].max()
    return floors


def floor_over_power(survey: Survey, bands: Bands, floors: Floats) -> float:
    """The most that the floors add to the deepest pixels' signal and noise, at any reported ℓ."""
    reported = slice(bands.lmin[0], bands.lmax[-1] + 1)
    largest = 0.0
    for channel, index in np.ndindex(floors.shape):
        field = survey.fields[index]
        variance = field.variance(survey.channels[channel].variance)
        deepest = variance[survey.mask[index] > 0].min()
        added = floors[channel, index] - deepest
        weakest = _signal(survey, channel, field)[:, reported].min() / survey.geometry.mean_area
        if added > 0:
            # With no signal and no noise, the floor is all the power there is.
            largest = max(largest, added / max(weakest + deepest, added))
    return float(largest)


def times(matrices: Floats, maps: Floats) -> Floats:
    """Each pixel's matrix (parts, parts, pixels) times maps (parts, pixels, sets)."""
    found = matrices[:, 0, :, None] * maps[0]
    if len(maps) > 1:
        found += matrices[:, 1, :, None] * maps[1]
    return found


def _principal_axes(noise: Floats) -> tuple[Floats, Floats]:
    """Λ (parts, pixels) and Vᵀ (parts, parts, pixels), of the rows II, or QQ, QU and UU."""
    if len(noise) == 1:
        return noise, np.ones((1, *noise.shape))
    qq, qu, uu = noise
    values, vectors = np.linalg.eigh(np.array([[qq, qu], [qu, uu]]).transpose(2, 0, 1))
    return np.maximum(values.T, 0), vectors.transpose(2, 1, 0)


@dataclass(frozen=True)
class PixelNoise:
    """One field of one map.

    `whitening` is G (parts, parts, pixels), where GᵀG is the filter's N⁻¹, and zero under the mask.
    `turned` is G for Q and U in the disc's frame. `variance` (parts, pixels) is that of the true
    noise after G: 1 unless the filter assumes more. `removal` fits templates to white data.
    """

    whitening: Floats
    turned: Floats
    variance: Floats
    removal: Removal

    @classmethod
    def of(cls, survey: Survey, channel: int, field: Field, floor: float) -> "PixelNoise":
        """With each pixel's N = V Λ Vᵀ, G is Λ^−½ Vᵀ, where no Λ is below the `floor`."""
        view = survey.view(0)
        noise = survey.channels[channel].variance[field.noise_rows]
        values, vectors = _principal_axes(noise)
        assumed = np.maximum(values, floor)
        weights = np.where(survey.mask[field.index] > 0, 1 / np.sqrt(assumed), 0)
        whitening = turned = vectors * weights[:, None]
        if field.spin:
            spun = (whitening[:, 0] + 1j * whitening[:, 1]) * view.phase.conj() ** 2
            turned = np.stack([spun.real, spun.imag], axis=1)
        white_templates = np.einsum("abp,tbp->tap", whitening, view.templates(field))
        removal = Removal.of(white_templates, np.ones(noise.shape[1]))
        return cls(whitening, turned, values / assumed, removal)

    @property
    def weight(self) -> Floats:
        """The larger eigenvalue of each pixel's N⁻¹."""
        return (self.whitening**2).sum(axis=1).max(axis=0)

    def white(self, maps: Floats) -> Floats:
        """Maps (parts, pixels, sets) as white data without the templates."""
        return self.removal.apply(times(self.whitening, maps))


def pixel_noises(survey: Survey, floors: Floats) -> list[list[PixelNoise]]:
    """By channel, then field."""
    return [
        [PixelNoise.of(survey, channel, field, row[field.index]) for field in survey.fields]
        for channel, row in enumerate(floors)
    ]
