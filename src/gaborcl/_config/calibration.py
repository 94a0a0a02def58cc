"""The `uncertainties` section of the config."""

from typing import Annotated, Self

from pydantic import Field

from gaborcl._config.section import DISTINCT, ONE_OR_MORE, Column, Section, Width


class Uncertainties(Section):
    """The widths of Gaussian priors on a channel's calibration. `.inf` frees a parameter."""

    gain: Width = 0.0
    """That of the map's amplitude, as a fraction."""
    angle_deg: Width = 0.0
    """That of its polarisation angle."""
    fwhm_arcmin: Width = 0.0
    """That of a Gaussian beam's width."""
    bandpass_shift_ghz: Width = 0.0
    """That of a shift of its frequency or band-pass."""
    beam_modes: Annotated[list[Column], Field(max_length=32), ONE_OR_MORE, DISTINCT] = Field(
        default=[]
    )
    """The columns of the beam's file that hold error modes: each is a change of B_ℓ by 1σ."""

    def over(self, shared: "Uncertainties | None") -> Self:
        """With the keys that it lacks from the experiment's."""
        keys = shared.model_dump(exclude_unset=True) if shared else {}
        return type(self)(**keys | self.model_dump(exclude_unset=True))

    @property
    def stated(self) -> list[str]:
        """The keys that give something to fit."""
        return [key for key, value in self if value]
