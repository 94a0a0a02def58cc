"""What a survey takes from the observed maps: their pixels, and where they have no data."""

import hashlib

import numpy as np

from gaborcl._config.patches import FOOTPRINT
from gaborcl._experiment.reading import read_coverage, read_mask, read_noise_map
from gaborcl._experiment.settings import Settings
from gaborcl._survey.build import covered_pixels
from gaborcl._types import Ints


def _looked_at(settings: Settings) -> Ints:
    if settings.config.patches == FOOTPRINT:
        return settings.region()
    return covered_pixels(settings.geometry, settings.patches)


def warn_of_gaps(settings: Settings) -> None:
    """Say what the maps lack. A survey does not, since it may serve other maps too."""
    pixels = _looked_at(settings)
    for channel in settings.channels:
        read_coverage(settings, channel, pixels)


def coverage_digest(settings: Settings) -> str:
    """Equal for maps that give the same survey. Gaps that are masked anyway do not count."""
    pixels = _looked_at(settings)
    digest = hashlib.sha256(repr((settings.geometry, settings.image)).encode())
    for number, channel in enumerate(settings.channels):
        gaps = read_coverage(settings, channel, pixels) == 0
        if gaps.any():
            gaps &= read_mask(settings, pixels) > 0
        if gaps.any() and channel.noise.file:
            gaps &= np.isfinite(read_noise_map(settings, channel, pixels)).any(axis=0)
        if gaps.any():
            digest.update(bytes([number]) + np.packbits(gaps).tobytes())
    return digest.hexdigest()
