"""The `car` section of the config."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from gaborcl._config.section import ANY_CASE, AS_NUMBER, Section
from gaborcl._sphere.car import GRIDS, Car

_ARCMIN = 180 * 60


def _divides(resolution: float) -> float:
    steps = _ARCMIN / resolution
    if abs(steps - round(steps)) > 1e-4 * steps**0.5:
        nearest = _ARCMIN / round(steps)
        raise ValueError(
            f"{resolution:g} does not divide 180°. Use one that does, like {nearest:.8g}."
        )
    return resolution


class CarSection(Section):
    """CAR pixels, in place of `nside`, for a study with no map."""

    resolution_arcmin: Annotated[float, Field(ge=0.1, le=1200), AS_NUMBER, AfterValidator(_divides)]
    """The side of a pixel on the equator. It must divide 180°."""
    grid: Annotated[Literal["fejer1", "clenshaw_curtis"], ANY_CASE] = "fejer1"
    """Whether the poles lie on the pixels' edges, or on their centres."""

    def geometry(self) -> Car:
        steps = round(_ARCMIN / self.resolution_arcmin)
        return Car(steps, 2 * steps, GRIDS[self.grid])
