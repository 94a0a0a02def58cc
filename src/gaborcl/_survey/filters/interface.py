"""A filter that we can apply ourselves."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

from gaborcl._sphere.geometry import moved
from gaborcl._types import Floats, Ints


@dataclass(frozen=True)
class Filter(ABC):
    """A linear map R between maps (Stokes parameters, `pixels`, sets). The pixels are sorted, and
    are all those that R reads or writes.
    """

    pixels: Ints

    # Whether we apply it to the user's maps too. Any other has acted on them already.
    is_ours: ClassVar[bool] = False

    @abstractmethod
    def apply(self, maps: Floats) -> Floats:
        """R times the maps, in their precision."""

    def between(self, maps: Floats, source: Ints, target: Ints) -> Floats:
        """R times maps on the `source` pixels, on the `target` pixels."""
        return moved(self.apply(moved(maps, source, self.pixels)), self.pixels, target)

    @abstractmethod
    def transposed(self, maps: Floats) -> Floats:
        """Rᵀ times the maps."""

    @abstractmethod
    def noise(self, draw: Callable[[], Floats]) -> tuple[Floats, Floats]:
        """The noise that the filtered map has, and what it would have been with no filter.

        Each call of `draw` gives new maps of the noise before the filter. If that is white, with
        the covariance N, a map-maker's filtered noise has R N.
        """
