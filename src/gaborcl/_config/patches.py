"""The `patches` section of the config."""

from typing import Annotated, Any, Literal, Self

from pydantic import ConfigDict, Discriminator, Field, Tag, model_validator

from gaborcl._config.section import (
    ANY_CASE,
    AS_NUMBER,
    AS_WHOLE,
    ONE_OR_MORE,
    File,
    NotNegative,
    Number,
    Positive,
    Section,
)

MAX_PATCHES = 10_000
FOOTPRINT = "footprint"


class Window(Section):
    """A patch's window."""

    shape: Annotated[Literal["gaussian", "tophat", "table", "adaptive"], ANY_CASE]
    """`adaptive` gives each input multipole the window that suits its signal-to-noise ratio."""
    fwhm_deg: Positive | None = None
    """`gaussian`: its width."""
    radius_deg: Annotated[float, Field(gt=0, le=180), AS_NUMBER] | None = None
    """The patch's radius; 3σ for a Gaussian if not given."""
    taper_deg: NotNegative = 0.0
    """`tophat`: the width of a cosine taper inside its rim."""
    file: File | None = None
    """`table`: two columns, θ in degrees and the weight."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        needs, allows = {
            "gaussian": ("fwhm_deg", "radius_deg"),
            "tophat": ("radius_deg", "taper_deg"),
            "table": ("file", ""),
            "adaptive": ("radius_deg", ""),
        }[self.shape]
        self._takes(f"shape: {self.shape}", needs=f"shape {needs}", allows=allows)
        if self.taper_deg > (self.radius_deg or 0):
            raise ValueError("taper_deg is larger than radius_deg. Lower it.")
        return self


class PatchSection(Section):
    """One of a list of `patches`."""

    model_config = ConfigDict(title="Patch")

    lon: Number
    """Longitude of the centre, in degrees in the map's frame."""
    lat: Annotated[float, Field(ge=-90, le=90), AS_NUMBER]
    """Latitude of the centre."""
    window: Window
    """Its window."""


class Grid(Section):
    """`patches` spread evenly over the sphere, on a Fibonacci lattice."""

    grid: Annotated[int, Field(ge=1, le=MAX_PATCHES), AS_WHOLE]
    """The number of centres."""
    min_unmasked: Annotated[float, Field(ge=0, le=1), AS_NUMBER] = 0.75
    """Keep the patches to which the tapered mask leaves at least this fraction of their weight."""
    window: Window
    """The window of each."""


def _form(value: Any) -> str:
    if isinstance(value, str):
        return "<word>"
    is_grid = isinstance(value, Grid) or (isinstance(value, dict) and "lon" not in value)
    return "<grid>" if is_grid else "<list>"


Patches = Annotated[
    Annotated[
        list[PatchSection], Field(min_length=1, max_length=MAX_PATCHES), ONE_OR_MORE, Tag("<list>")
    ]
    | Annotated[Grid, Tag("<grid>")]
    | Annotated[Literal["footprint"], ANY_CASE, Tag("<word>")],
    Discriminator(_form),
]
