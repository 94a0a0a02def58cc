"""The `filter` section of the config."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from gaborcl._config.section import (
    ANY_CASE,
    AS_NUMBER,
    AS_WHOLE,
    ONE_OR_MORE,
    Convention,
    File,
    NotNegative,
    Ordering,
    Positive,
    Section,
    Unit,
)
from gaborcl._survey.filters.pipeline import LEAST_SKIES, PLACEHOLDER, USUAL_SKIES
from gaborcl._survey.filters.scans import ScanPattern

_Angle = Annotated[float, Field(ge=-180, le=180), AS_NUMBER]


def _pattern(outputs: str) -> str:
    if PLACEHOLDER not in outputs:
        raise ValueError(
            f"{outputs!r} has no {PLACEHOLDER} for each sky's name. Write it like "
            f"'filtered/{PLACEHOLDER}.fits'."
        )
    return outputs


class MatrixSection(Section):
    """An observation matrix. `noise` is then the noise before the filter, unless it is in files."""

    file: File
    """A SciPy sparse matrix in an `.npz` file, as TOAST writes it. Its rows and columns run over
    the Stokes parameters, then over all the pixels.
    """
    ordering: Annotated[Literal["ring", "nested", "car"], ANY_CASE]
    """The order of its pixels, which the file does not record. TOAST's is `nested`. That of `car`
    runs through the rows of the map's image.
    """
    convention: Convention = "cosmo"
    """The sign of U."""


class ScansSection(Section):
    """A polynomial removed along each scan, for forecasts. `noise` is the noise before that."""

    order: Annotated[int, Field(ge=0, le=30), AS_WHOLE]
    """The polynomial's order."""
    angles_deg: Annotated[list[_Angle], Field(min_length=1, max_length=32), ONE_OR_MORE]
    """The directions of the scans, from east towards north. The map is the mean over them."""
    length_deg: Positive
    """The length of a scan."""

    def pattern(self) -> ScanPattern:
        return ScanPattern(self.order, tuple(self.angles_deg), self.length_deg)


class PipelineSection(Section):
    """Your own map-maker, which filters the skies that the run writes to `skies/`. `noise` is the
    noise of the filtered map.
    """

    outputs: Annotated[str, AfterValidator(_pattern)]
    """Where each filtered sky will be, with `{sky}` for its name."""
    count: Annotated[int, Field(ge=LEAST_SKIES, le=10_000), AS_WHOLE] = USUAL_SKIES
    """The most skies of the CMB for each channel. A joint fit needs more, for its foregrounds."""
    unit: Unit | None = None
    """`K`, `mK` or `uK`, if the filtered files have none."""
    ordering: Ordering | None = None
    """Their pixel order, if they have none."""
    convention: Convention | None = None
    """Their sign of U; by default the header's `POLCCONV`, or else `cosmo`."""
    check: bool = True
    """Refuse a filtered sky that does not look like a filtered copy of its own."""
    scans: ScansSection | None = None
    """Scans that resemble it. `qml` needs them to choose its weights; its errors are true whatever
    they are.
    """


class FourierSection(Section):
    """A cut in the Fourier plane of CAR pixels, which we make in the maps and the simulations.
    `noise` is the noise before it.
    """

    lx: NotNegative = 0.0
    """The modes whose ℓ_x, along the rings, is smaller in size are removed."""
    ly: NotNegative = 0.0
    """The same for ℓ_y."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        if not (self.lx or self.ly):
            raise ValueError("removes nothing. Give lx or ly, such as {lx: 90, ly: 50}.")
        return self


class FilterSection(Section):
    """What the map-maker does to the sky. Give one of these. [Filtered maps](filters.md) says how
    to choose.
    """

    matrix: MatrixSection | None = None
    """Its observation matrix."""
    scans: ScansSection | None = None
    """A stand-in that needs no files."""
    pipeline: PipelineSection | None = None
    """A map-maker that you run on our skies."""
    fourier: FourierSection | None = None
    """A cut that we make ourselves, on CAR pixels."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        self._one_of("matrix", "scans", "pipeline", "fourier")
        return self
