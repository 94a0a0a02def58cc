"""What the channels' gains, beams and angles do to the pairs' band powers.

In each bin, channel a's fields are J_a times the sky's. So its X with channel b's Y has the band
power Σ J_a^XZ J_b^YW D_ab^ZW, over the fields Z and W.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from gaborcl._estimators.band_powers.pair_bands import PairBands
from gaborcl._survey.calibration import Calibration, Uncertain
from gaborcl._survey.fields import autos, spin_rows
from gaborcl._types import Floats, Ints

# f′(x) is Im f(x + ih)/h, with no difference to lose digits in.
COMPLEX_STEP = 1e-30


def jones(gains: Floats, angles: Floats) -> Floats:
    """J (..., channels, bins, fields, fields), for gains (..., channels, bins, fields) and angles
    (..., channels) in radians.
    """
    fields = gains.shape[-1]
    turn = np.zeros((*angles.shape, fields, fields), np.result_type(gains, angles))
    turn[..., 0, 0] = 1
    if fields > 1:
        cos, sin = np.cos(2 * angles), np.sin(2 * angles)
        turn[..., -2, -2], turn[..., -2, -1] = cos, -sin
        turn[..., -1, -2], turn[..., -1, -1] = sin, cos
    return gains[..., None] * turn[..., None, :, :]


@dataclass(frozen=True)
class Instrument:
    """`sky` (channels, channels, spectra, lmax + 1) is the configured one, whose shape within each
    bin is taken for that of any sky.
    """

    pair_bands: PairBands
    calibration: Calibration
    sky: Floats

    @cached_property
    def _own_windows(self) -> tuple[Floats, Floats]:
        """Each pair's windows on its own spectrum (pairs, bins, lmax + 1), and that spectrum."""
        pairing = self.pair_bands.pairing
        first, second, _ = zip(*pairing.pairs, strict=True)
        windows = self.pair_bands.windows[np.arange(len(first)), :, pairing.spectrum_of]
        return windows, self.sky[first, second, pairing.spectrum_of]

    def _mean_shape(self, one: Uncertain) -> Floats:
        """A beam's `shape` as its channel's band powers weigh it: (bins, fields)."""
        pairing, (windows, cl) = self.pair_bands.pairing, self._own_windows
        of_channel = np.array([one.channel in pair[:2] for pair in pairing.pairs])
        # Where a spectrum is configured as zero, the windows alone weigh it.
        seen, means = windows * np.where(cl.any(axis=1, keepdims=True), cl, 1)[:, None], []
        for spectrum, row in zip(autos(pairing.stokes), spin_rows(pairing.stokes), strict=True):
            weights = seen[of_channel & (pairing.spectrum_of == spectrum)]
            each = weights @ one.shape[row, : cl.shape[1]] / weights.sum(axis=2)
            means.append(np.median(each, axis=0))
        return np.transpose(means)

    @cached_property
    def _beam_shapes(self) -> dict[int, Floats]:
        """By the number of each parameter of a beam."""
        numbered = enumerate(self.calibration.parameters)
        return {number: self._mean_shape(one) for number, one in numbered if one.shape.size}

    def jones(self, values: Floats) -> Floats:
        """J for values (..., the calibration's parameters)."""
        pairing, calibration = self.pair_bands.pairing, self.calibration
        shape = (pairing.channels, self.pair_bands.bands.reported_count, len(pairing.stokes))
        logs = np.zeros((*values.shape[:-1], *shape), values.dtype)
        for number, mean in self._beam_shapes.items():
            one, value = calibration.parameters[number], values[..., number, None, None]
            amount = value**2 - one.fiducial**2 if one.kind == "fwhm_arcmin" else value
            logs[..., one.channel, :, :] += amount * mean
        gains = 1 + calibration.offsets("gain", values, pairing.channels)
        angles = calibration.offsets("angle_deg", values, pairing.channels) * (np.pi / 180)
        return jones(gains[..., None, None] * np.exp(logs), angles)

    @cached_property
    def _sources(self) -> Ints:
        """The pair that has each pair's channels, and the fields Z and W: (pairs, Z, W)."""
        pairing, size = self.pair_bands.pairing, len(self.pair_bands.pairing.stokes)
        pair_of = np.zeros((pairing.components, pairing.components), np.int64)
        pair_of[pairing.second, pairing.first] = np.arange(len(pairing.pairs))
        pair_of[pairing.first, pairing.second] = np.arange(len(pairing.pairs))
        first, second = (
            x[:, None] // size * size + np.arange(size) for x in (pairing.first, pairing.second)
        )
        return pair_of[first[:, :, None], second[:, None]]

    @cached_property
    def _through_windows(self) -> Floats:
        """What each pair's own window makes of each source's TT, EE or BB, over what the source's
        own does: (pairs, Z, W, bins). Within a bin, those of E and of B differ.
        """
        pairing, sources = self.pair_bands.pairing, self._sources
        windows, cl = self._own_windows
        moved = np.einsum("pbl,pzwl->pzwb", windows, cl[sources])
        own = np.einsum("pbl,pl->pb", windows, cl)[sources]
        is_auto = np.isin(pairing.spectrum_of, autos(pairing.stokes))[sources][..., None]
        return np.divide(moved, own, out=np.ones_like(own), where=is_auto & (own > 0))

    def seen(self, matrices: Floats, powers: Floats) -> Floats:
        """Band powers (..., pairs, bins) through the `jones` matrices of those leading axes."""
        pairing, size = self.pair_bands.pairing, matrices.shape[-1]
        rows = np.moveaxis(matrices, -3, -1).reshape(
            *matrices.shape[:-4], -1, size, powers.shape[-1]
        )
        first, second = rows[..., pairing.first, :, :], rows[..., pairing.second, :, :]
        total = np.zeros(())
        for z, w in np.ndindex(size, size):
            factor = first[..., z, :] * second[..., w, :] * self._through_windows[:, z, w]
            if factor.any():
                total = total + factor * powers[..., self._sources[:, z, w], :]
        return total

    def slopes(self, kind: Literal["gain", "angle_deg"], powers: Floats) -> Floats:
        """∂/∂ of each channel's gain or angle (sets, channels, pairs, bins), of band powers (sets,
        pairs, bins).
        """
        pairing = self.pair_bands.pairing
        steps = 1j * COMPLEX_STEP * np.eye(pairing.channels)
        ones = np.ones((powers.shape[-1], len(pairing.stokes)))
        gains = (1 + steps * (kind == "gain"))[..., None, None] * ones
        stepped = jones(gains, steps * (kind == "angle_deg") * (np.pi / 180))
        return self.seen(stepped, powers[:, None]).imag / COMPLEX_STEP
