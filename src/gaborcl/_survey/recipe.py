"""What a survey is built from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from gaborcl._sphere.car import CarImage
from gaborcl._survey.fields import fields
from gaborcl._survey.filters.placing import FilterRecipe
from gaborcl._survey.noise import NoiseModel
from gaborcl._survey.seds import Passband
from gaborcl._survey.sources.interface import NoiseSource
from gaborcl._survey.sources.white import WhiteNoise
from gaborcl._survey.splits import Splits
from gaborcl._survey.windows import Patch
from gaborcl._types import Floats, Ints

# Gives values at sorted RING pixels, so that no whole map need be held.
Reader = Callable[[Ints], Floats]


@dataclass(frozen=True, kw_only=True)
class MapRecipe:
    """How one map was made, before its pixels are known. The attributes are as in `Channel`.

    A `variance` that is read gives the rows of the noise's white level, with NaN where a pixel is
    unobserved. `mask` gives this map's own weights, as `Layout.mask` gives those of all. If the sky
    is `averaged` over each pixel, the beam has the geometry's pixel window.
    """

    beam: Floats
    variance: NoiseModel | Reader
    noise: NoiseSource = field(default_factory=WhiteNoise)
    name: str = ""
    passband: Passband | None = None
    foreground_map: Reader | None = None
    mask: Reader | None = None
    filter: FilterRecipe | None = None
    splits: Splits | None = None
    averaged: bool = False

    def signal(self, stokes: str, cl: Floats) -> Floats:
        """C_ℓ B_ℓ² of TT, or else of EE."""
        return cl[0] * self.beam[fields(stokes)[0].spin_row] ** 2


@dataclass(frozen=True, kw_only=True)
class Layout:
    """Where the survey looks: at `patches`, or with None at all that is observed.

    With `min_unmasked`, patches that keep less of their weight are dropped. `mask` gives weights
    from 0 to 1, in one row or a row for each field. Each of `templates` gives (Stokes parameters,
    pixels). Nothing outside any `image` is observed.
    """

    patches: Sequence[Patch] | None
    min_unmasked: float | None = None
    mask: Reader | None = None
    taper_deg: float = 0.0
    remove_dipole: bool = False
    templates: Sequence[Reader] = ()
    purify: bool = True
    same_weights: bool = False
    image: CarImage | None = None
