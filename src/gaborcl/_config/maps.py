"""The sections of the config that name maps."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from gaborcl._config.filters import FilterSection
from gaborcl._config.instrument import Beam, Transfer
from gaborcl._config.noise import Noise
from gaborcl._config.section import (
    AS_NUMBER,
    BY_FORM,
    ONE,
    SEVERAL,
    UPPER_KEYS,
    Column,
    Columns,
    Convention,
    File,
    Hdu,
    Number,
    Ordering,
    Section,
    Unit,
)


def _hole(hole: list[float]) -> list[float]:
    if len(hole) != 3 or abs(hole[1]) > 90 or not 0 < hole[2] < 180:
        raise ValueError(
            f"{hole} is not a hole. Write [lon, lat, radius_deg], with lat between -90 and 90 and "
            "a radius above 0."
        )
    return hole


_Hole = Annotated[list[Number], AfterValidator(_hole)]


class StokesFiles(Section):
    """A file for each Stokes parameter, in place of one `file`."""

    I: File | None = None  # noqa: E741
    """The temperature."""
    Q: File | None = None
    """Stokes Q."""
    U: File | None = None
    """Stokes U."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        if (self.Q is None) != (self.U is None) or not self.model_fields_set:
            raise ValueError("is incomplete. Give I, or Q and U, or all three.")
        if len({path for _, path in self if path}) < len(self.model_fields_set):
            raise ValueError(
                "names one file twice. If it holds several Stokes parameters, write file: PATH."
            )
        return self


Files = Annotated[Annotated[File, ONE] | Annotated[StokesFiles, UPPER_KEYS, SEVERAL], BY_FORM]


class MapSource(Section):
    hdu: Hdu | None = None
    """The FITS extension; by default the only one that fits."""
    ordering: Ordering | None = None
    """The pixel order, if the header has none."""


class StokesSource(MapSource):
    column: Columns | None = None
    """The file's column, or a list with one for each Stokes parameter; by default they are found by
    name.
    """
    convention: Convention | None = None
    """The sign of U; by default the header's `POLCCONV`, or else `cosmo`, with a notice."""


class Observed(StokesSource):
    unit: Unit | None = None
    """`K`, `mK` or `uK`, if the header has none."""
    check: bool = True
    """Refuse a map whose rms is over 30 times larger or smaller than the spectrum and noise
    predict.
    """


class Map(Observed):
    """An observed HEALPix or CAR map."""

    file: Files
    """The map."""

    def is_same_map(self, other: "Map") -> bool:
        """Whether both name the same columns of one file, however its path is written."""

        def place(one: Map) -> tuple[object, ...]:
            paths = [one.file] if isinstance(one.file, Path) else [x for _, x in one.file if x]
            return [path.resolve() for path in paths], one.hdu, one.column

        return place(self) == place(other)


class ForegroundMap(StokesSource):
    """A map of the foregrounds in one channel, with no beam and on any pixels. It is added to every
    realisation in place of the Gaussian foregrounds.
    """

    file: Files
    """The map."""
    unit: Unit | None = None
    """`K`, `mK` or `uK`, thermodynamic, if the header has none."""
    check: bool = True
    """Refuse a map whose rms is so far from that of `foregrounds`, or of the CMB, that its unit
    must be wrong.
    """


class CrossMap(Observed):
    """A second map of the same sky, with independent noise. Band powers are then those of the
    cross-spectrum.
    """

    file: Files | None = None
    """The map. Leave it out in a study with no `map`."""
    beam: Beam | None = None
    """Its beam; by default the first map's."""
    transfer: Transfer | None = None
    """Its isotropic filter; by default the first map's."""
    filter: FilterSection | None = None
    """Its map-maker's filter; by default the first map's."""
    noise: Noise | None = None
    """Its noise; by default the first map's."""

    def as_map(self) -> Map | None:
        """The keys that say how to read its file, if it has one."""
        keys = self.model_dump(include=set(Map.model_fields), exclude_unset=True)
        return Map(**keys) if self.file else None


class Mask(MapSource):
    """A mask on any pixels, from 0 (masked) to 1 (kept). What a map lacks is masked too."""

    file: File | None = None
    """The mask. Leave it out to set only `holes`, or the taper around missing pixels."""
    holes: Annotated[list[_Hole], Field(max_length=100_000)] = Field(default=[])
    """Discs to cut out, each as `[lon, lat, radius_deg]` in the map's frame."""
    column: Column | None = None
    """The file's column."""
    taper_deg: Annotated[float, Field(ge=0, le=90), AS_NUMBER] | None = None
    """The width of a C2 taper around masked pixels; by default 192°/nside, at the coarser nside of
    map and mask.
    """


class Template(StokesSource):
    """One of the `templates`: a map of a contaminant. Its amplitude is unknown and is removed, so
    it needs no unit.
    """

    file: Files
    """The map. Stokes parameters that it lacks count as zero."""
