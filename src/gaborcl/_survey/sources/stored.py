"""Noise that is the user's own simulations."""

from dataclasses import dataclass

from gaborcl._survey.sources.interface import Canvas, Generators, NoiseSource
from gaborcl._types import Floats


@dataclass(frozen=True, kw_only=True)
class StoredNoise(NoiseSource):
    """Its maps are read, not drawn, so a simulator must be given their reader."""

    def draw(self, canvas: Canvas, generators: Generators) -> Floats:
        raise NotImplementedError("Stored noise needs a reader of its maps.")
