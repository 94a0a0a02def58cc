"""The `bins` and `inputs` sections of the config."""

from typing import Annotated, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from gaborcl._config.section import ANY_CASE, AS_WHOLE, Count, Multipole, Section

MAX_INPUTS = 4000


class BinsSection(Section):
    """The reported bins. Give `count` or `edges`. Power outside them is fitted but not reported."""

    model_config = ConfigDict(title="Bins")

    count: Count | None = None
    """The number of bins, of equal width."""
    lmin: Multipole = 2
    """With `count`: the first multipole."""
    lmax: Multipole | None = None
    """With `count`: the last multipole; by default the experiment's `lmax` if that is given, else
    2·nside.
    """
    edges: Annotated[list[Multipole], Field(min_length=2)] | None = None
    """Each bin's first multipole, then the one after the last bin."""
    shape: Annotated[Literal["flat", "template"], ANY_CASE] = "flat"
    """Within a bin, D_ℓ is constant or follows `spectrum`."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        form = self._one_of("count", "edges")
        self._takes(form, needs=form, allows="shape lmin lmax" if form == "count" else "shape")
        return self


class Inputs(Section):
    """The multipoles whose pseudo-C_ℓ are fitted."""

    count: Annotated[int, Field(ge=1, le=MAX_INPUTS), AS_WHOLE] | None = None
    """How many, evenly spaced; by default 1.5 to a kernel's width (1.8 for `adaptive`)."""
    lmin: Multipole | None = None
    """The first; by default about a kernel's width below the bins."""
    lmax: Multipole | None = None
    """The last; by default about a kernel's width above the bins, or where signal and noise end."""
    ells: Annotated[list[Multipole], Field(min_length=1, max_length=MAX_INPUTS)] | None = None
    """The multipoles themselves, in place of the other keys."""

    @model_validator(mode="after")
    def _form(self) -> Self:
        if self.ells is not None:
            self._takes("ells", needs="ells")
        return self
