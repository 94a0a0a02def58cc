"""A map-maker that we cannot see: we write skies, and read them back once it has filtered them."""

from dataclasses import dataclass
from typing import NamedTuple

from gaborcl._errors import InputError
from gaborcl._sphere.car import CarImage
from gaborcl._survey.fields import COMPONENTS
from gaborcl._survey.filters.scans import ScanPattern

USUAL_SKIES, LEAST_SKIES = 300, 150
SHELLS = 10
# Of every `USUAL_SKIES`, so many are whole, and at most so many share a shell and a component.
_WHOLE, _SETS = 80, 11
# A joint fit has so many skies of each of its sources.
SOURCE_SKIES = 32
# What stands for a sky's name in the pattern of the filtered files.
PLACEHOLDER = "{sky}"


class SkyId(NamedTuple):
    """Sky `index` of a `kind`: "whole", "shell" or "source". The last two have a `number`, and a
    shell has power in one `component`.
    """

    kind: str
    index: int  # type: ignore[assignment]
    number: int = 0
    component: str = ""

    def name(self, channel: str) -> str:
        number = "" if self.kind == "whole" else f"{self.number:02}"
        return f"{channel}_{self.kind}{number}{self.component}_{self.index:03}"


@dataclass(frozen=True)
class SkyPlan:
    """The skies that each channel's pipeline filters. They are drawn with the `seed`, and the CMB
    takes at most `count` of them. A joint fit needs more, for each of its `sources`.
    """

    stokes: str
    count: int = USUAL_SKIES
    sources: int = 0
    seed: int = 0

    @property
    def whole(self) -> int:
        """How many have the configured spectra."""
        return self.count * _WHOLE // USUAL_SKIES // 2 * 2

    @property
    def sets(self) -> int:
        """How many there are for each shell and component."""
        fitting = (self.count - self.whole) // (SHELLS * len(self.stokes))
        return min(fitting, self.count * _SETS // USUAL_SKIES)

    def check_realisations(self, count: int) -> None:
        if count > self.whole:
            raise InputError(
                f"{count} realisations need as many whole skies, and the pipeline filters "
                f"{self.whole}. Lower realisations, or raise filter.pipeline.count."
            )

    def groups(self) -> list[list[SkyId]]:
        """All the skies, in groups that differ only in their index."""
        shells = [
            [SkyId("shell", k, shell, component) for k in range(self.sets)]
            for shell in range(SHELLS)
            for component in COMPONENTS[self.stokes]
        ]
        sources = [
            [SkyId("source", k, source) for k in range(SOURCE_SKIES)]
            for source in range(self.sources)
        ]
        return [[SkyId("whole", k) for k in range(self.whole)], *shells, *sources]

    def names(self, channel: str) -> list[str]:
        return [sky.name(channel) for group in self.groups() for sky in group]


@dataclass(frozen=True)
class Pipeline:
    """One channel's. The filtered copy of a sky is in the file `outputs`, with the sky's name for
    `PLACEHOLDER`. The rest says how to read and whether to `check` those files. Their keys start
    with `key`. Any `scans` resemble it.
    """

    plan: SkyPlan
    outputs: str
    key: str
    unit: str | None = None
    ordering: str | None = None
    convention: str | None = None
    check: bool = True
    scans: ScanPattern | None = None
    image: CarImage | None = None

    def output(self, name: str) -> str:
        return self.outputs.replace(PLACEHOLDER, name)
