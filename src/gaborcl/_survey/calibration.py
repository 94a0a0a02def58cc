"""What is uncertain of the channels' calibration.

A channel with the gain g, the angle α and the beam B_ℓ sees g B_ℓ T and g B_ℓ (Q + iU) e^{2iα},
with U in the COSMO convention.
"""

from dataclasses import dataclass, field
from typing import Literal, get_args

import numpy as np

from gaborcl._survey.foregrounds import kind_of
from gaborcl._types import Floats

Kind = Literal["gain", "angle_deg", "fwhm_arcmin", "bandpass_shift_ghz", "beam_mode"]


def is_calibration(parameter: str) -> bool:
    """Whether a name is like f150.gain, and not like dust.index."""
    return kind_of(parameter) in get_args(Kind)


@dataclass(frozen=True)
class Uncertain:
    """One parameter p of a `channel`, with a prior of this `width` about its `fiducial` p₀.

    A beam's changes ln B_ℓ by its `shape` (2, lmax + 1) times p, or for a Gaussian's width times
    p² − p₀².
    """

    name: str
    kind: Kind
    channel: int
    fiducial: float
    width: float
    shape: Floats = field(default_factory=lambda: np.zeros((2, 0)))


@dataclass(frozen=True)
class Calibration:
    """Values of its `parameters` are (..., parameters), and may be complex."""

    parameters: tuple[Uncertain, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(one.name for one in self.parameters)

    @property
    def fiducial(self) -> Floats:
        return np.array([one.fiducial for one in self.parameters], float)

    @property
    def widths(self) -> Floats:
        return np.array([one.width for one in self.parameters], float)

    def has(self, kind: Kind) -> bool:
        return any(one.kind == kind for one in self.parameters)

    def offsets(self, kind: Kind, values: Floats, channels: int) -> Floats:
        """Each channel's p − p₀ of one kind, or 0 if it has none: (..., channels)."""
        found = np.zeros((*values.shape[:-1], channels), values.dtype)
        for number, one in enumerate(self.parameters):
            if one.kind == kind:
                found[..., one.channel] = values[..., number] - one.fiducial
        return found


PERFECT = Calibration()
