"""The `channels` section of the config, and one channel's settings however they were written."""

import re
from dataclasses import dataclass, field
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from gaborcl._config.calibration import Uncertainties
from gaborcl._config.filters import FilterSection
from gaborcl._config.instrument import Beam, Transfer
from gaborcl._config.maps import ForegroundMap, Map
from gaborcl._config.noise import Noise
from gaborcl._config.section import Column, File, Gigahertz, Section, by_name
from gaborcl._config.splits import SplitsKey

MAX_CHANNELS = 32
# FITS holds only ASCII, and a dot would split a sweep's key.
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]{0,31}")
_NAME_RULE = "Start with a letter from A to Z or a digit, go on with those, _ and -"


class Bandpass(Section):
    """A channel's response to intensity, in any unit, against the frequency in GHz."""

    file: File
    """A table of frequencies and weights."""
    column: Column | None = None
    """The column of weights, if there are several. The frequencies' is not counted."""


class ChannelSection(Section):
    """One of the `channels`, whose noise is independent of the others'. With `foregrounds`, each
    needs `frequency_ghz` or `bandpass`.
    """

    frequency_ghz: Gigahertz | None = None
    """Its frequency."""
    bandpass: Bandpass | None = None
    """Its band-pass, in place of one frequency."""
    beam: Beam | None = None
    """Its beam; by default the experiment's."""
    transfer: Transfer | None = None
    """Its isotropic filter; by default the experiment's."""
    filter: FilterSection | None = None
    """Its map-maker's filter; by default the experiment's."""
    noise: Noise | None = None
    """Its noise, merged over the experiment's key by key."""
    map: Map | None = None
    """Its observed map. Give one for every channel, or for none."""
    splits: SplitsKey | None = None
    """Its splits, in place of `map`; by default the experiment's number."""
    uncertainties: Uncertainties | None = None
    """Its uncertainties, merged over the experiment's key by key."""
    foreground_map: ForegroundMap | None = None
    """Its foregrounds in every realisation. Give one for every channel, or for none."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        if self.frequency_ghz and self.bandpass:
            raise ValueError("has both frequency_ghz and bandpass. Keep one.")
        if self.map and self.splits:
            raise ValueError("has both map and splits. Keep one.")
        return self


def checked_names(channels: Any) -> Any:
    channels = by_name(channels, _NAME, _NAME_RULE)
    if isinstance(channels, dict) and len(channels) > MAX_CHANNELS:
        raise ValueError(
            f"there are {len(channels)}, and the limit is {MAX_CHANNELS}. Average some of them."
        )
    return channels


Channels = Annotated[
    dict[str, ChannelSection],
    Field(min_length=1, max_length=MAX_CHANNELS),
    BeforeValidator(checked_names),
]


@dataclass(frozen=True, kw_only=True)
class ChannelSettings:
    """A channel with the experiment's defaults filled in.

    `prefix` is what stands before its keys in the config, and `inherited` are the sections that
    it takes from the top of the experiment.
    """

    name: str
    beam: Beam | None
    transfer: Transfer | None
    noise: Noise
    map: Map | None
    filter: FilterSection | None = None
    frequency_ghz: float | None = None
    bandpass: Bandpass | None = None
    foreground_map: ForegroundMap | None = None
    splits: int | list[Map] | None = None
    uncertainties: Uncertainties = field(default_factory=Uncertainties)
    prefix: str = ""
    inherited: frozenset[str] = field(default_factory=frozenset)

    @property
    def split_count(self) -> int:
        """0 if it has none."""
        return len(self.splits) if isinstance(self.splits, list) else self.splits or 0

    @property
    def observed(self) -> dict[str, Map]:
        """Its map or its splits, by their keys; none in a study."""
        if isinstance(self.splits, list):
            return {f"{self.key('splits')}[{n}]": one for n, one in enumerate(self.splits)}
        return {self.key("map"): self.map} if self.map else {}

    def key(self, section: str) -> str:
        """Where the config has this channel's `section`, for messages."""
        if section in self.inherited:
            return section
        if section == "map" and self.prefix == "cross_map.":
            return "cross_map"
        return self.prefix + section
