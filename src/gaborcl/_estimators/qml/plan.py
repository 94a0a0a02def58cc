"""What the dense filter of `qml` can do and what it costs, from settings alone."""

from dataclasses import dataclass, replace

import numpy as np

from gaborcl._sphere.geometry import Geometry
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.survey import Survey
from gaborcl._survey.symmetry import Symmetry, symmetry
from gaborcl._survey.windows import radius

# Of one map. Two have twice the matrices, and so 1/√2 of this.
MAX_MODES = 20_000
# Up to here a dense matrix takes a second or two.
FEW_MODES = 2_000
# Up to here it is quicker than iteration. It may then replace the filter of each m alone, so every
# such job must have room for it.
MODERATE_MODES = 10_000
# Each m has this many modes beyond its share of f_sky·ℓ², at the rim.
_RIM_MODES = 2.5
_FLOPS = 3e10


@dataclass(frozen=True, kw_only=True)
class Design:
    """`radius` is the disc's in radians, and `bins` the number in one spectrum. It is `symmetric`
    if it is exactly so, as `Symmetry` defines that.
    """

    geometry: Geometry
    lmax: int
    stokes: str
    radius: float
    bins: int
    patches: int = 1
    channels: int = 1
    correlated: bool = False
    symmetric: bool = False

    @classmethod
    def of(cls, survey: Survey, bins: int) -> "Design":
        return cls(
            geometry=survey.geometry,
            lmax=survey.lmax,
            stokes=survey.stokes,
            radius=radius(survey.patches[0].window),
            bins=bins,
            patches=len(survey.patches),
            channels=len(survey.channels),
            correlated=any(channel.correlated for channel in survey.channels),
            symmetric=symmetry(survey) is Symmetry.EXACTLY,
        )

    @property
    def orders(self) -> float:
        return float(self.lmax * np.sin(min(self.radius, np.pi / 2)) + 1)

    @property
    def modes(self) -> int:
        """About f_sky·ℓ_max² for each Stokes parameter, or fewer if the beam ends the signal."""
        inside = np.sin(self.radius / 2) ** 2 * self.lmax**2 + 2 * _RIM_MODES * self.orders
        return len(self.stokes) * int(min(inside, (self.lmax + 1) ** 2))

    @property
    def limit(self) -> int:
        return int(round(MAX_MODES / np.sqrt(self.channels), -3))

    @property
    def per_m(self) -> bool:
        """Whether each m may be filtered alone. Small discs would lose by it, and need not."""
        return self.symmetric and self.modes > FEW_MODES

    @property
    def may_be_dense(self) -> bool:
        """Whether the filter may couple the m. Past the sampled limit the rings of a symmetric disc
        alias, and a deep map needs that.
        """
        return not self.per_m or (self.lmax > self.geometry.sampled_limit and self._is_moderate)

    @property
    def _is_moderate(self) -> bool:
        return bool(self.modes * np.sqrt(self.channels) <= MODERATE_MODES)

    @property
    def large(self) -> bool:
        """Whether iteration is quicker."""
        return not (self.symmetric or self._is_moderate)


def _what_fits(design: Design) -> str:
    """The least change to each setting that brings the modes under the limit."""

    def fits(changed: Design) -> bool:
        return changed.modes <= design.limit

    options = []
    for degrees in np.arange(int(10 * np.degrees(design.radius)), 0, -1) / 10:
        if fits(replace(design, radius=np.radians(degrees))):
            options.append(f"a radius of {degrees:g}°")
            break
    lmax = next(x for x in range(design.lmax, 0, -1) if fits(replace(design, lmax=x)))
    coarser = design.geometry.coarser(2 ** int(np.ceil(np.log2(design.lmax / lmax))))
    target = coarser or "coarser pixels"
    options.append(f"lmax {lmax} (a map is modelled to its band limit, so degrade it to {target})")
    for stokes in ("QU", "I"):
        if stokes in design.stokes and fits(replace(design, stokes=stokes)):
            options.append(f"stokes {stokes}")
            break
    return ", or ".join(options)


def obstacle(design: Design) -> str | None:
    """Why the design has no dense filter, and the cure, as the end of a sentence."""
    if design.patches > 1:
        return (
            f"needs one patch, and there are {design.patches}. Use one disc, or patches: footprint."
        )
    if design.correlated:
        return "needs noise that is independent between pixels. Use white noise or a noise map."
    if design.modes > design.limit and not design.symmetric:
        return (
            f"needs about {design.modes:,} modes here, and the limit is {design.limit:,}. What "
            f"would fit: {_what_fits(design)}. A disc on a pole with no mask, no templates and "
            "noise that is the same along each ring has no limit."
        )
    return None


@dataclass(frozen=True)
class FilterCost:
    """The peak memory and the time on one core of a set-up, the size of what it stores, and the
    time of one fit.
    """

    bytes: float
    seconds: float
    stored_bytes: float
    fit_seconds: float


def qml_cost(design: Design) -> FilterCost:
    """An upper estimate: whether a deep map needs the dense filter is not known beforehand."""
    modes, maps, parts = float(design.modes), design.channels, len(design.stokes)
    bands = (design.bins + 2) * len(SPECTRA[design.stokes])
    modes_per_m = modes / design.orders
    map_values = design.geometry.count * np.sin(design.radius / 2) ** 2 * parts * maps
    stored = 2.5 * modes * parts * design.lmax * (1 + maps * design.radius / 2)
    if design.may_be_dense:
        stored += 8 * maps * modes**2
        flops = maps * modes**2 * (3 * modes + bands * (12 * modes_per_m + 4 * bands))
        flops += 4e3 * modes * map_values
        peak = 2 * stored + 40 * bands * modes_per_m * modes
    else:
        flops = 1.5 * modes * modes_per_m * (bands + 10) * (parts * design.lmax + 8 * modes_per_m)
        peak = 2 * stored + 100 * bands * modes_per_m**2
    fit_seconds = 1e-7 * map_values + 4 * stored / 8 / _FLOPS
    seconds = 2 + flops / _FLOPS + 500 * fit_seconds
    return FilterCost(peak, seconds, stored, fit_seconds)
