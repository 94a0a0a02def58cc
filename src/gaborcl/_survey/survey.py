"""A survey: the patches, the pixels under them, and what the instrument does to those."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import mul
from typing import Any

import numpy as np

from gaborcl._parallel import for_each
from gaborcl._sphere import directions
from gaborcl._sphere.geometry import Geometry, blocks
from gaborcl._sphere.jet import Jet
from gaborcl._sphere.transform import Transform
from gaborcl._sphere.turned import TurnedTransform, is_worth_turning
from gaborcl._survey.calibration import PERFECT, Calibration
from gaborcl._survey.fields import (
    COMPONENTS,
    PHASE,
    SPECTRA,
    Field,
    field_of,
    fields,
    pairs,
    spin_rows,
)
from gaborcl._survey.filters.interface import Filter
from gaborcl._survey.filters.pipeline import Pipeline, SkyPlan
from gaborcl._survey.foregrounds import Foregrounds
from gaborcl._survey.noise import ring_average
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.seds import Passband
from gaborcl._survey.sources.interface import NoiseSource
from gaborcl._survey.splits import Splits
from gaborcl._survey.templates import Removal, dipoles
from gaborcl._survey.weights import InputWindows, Weight, pure_terms
from gaborcl._survey.windows import Patch, is_polar, patch_pixels, radius
from gaborcl._types import Complexes, Floats, Ints

_ALL = slice(None)


def drawn_pixels(geometry: Geometry, pixels: Ints, filters: Iterable[Filter | Pipeline]) -> Ints:
    return geometry.union([pixels, *(x.pixels for x in filters if isinstance(x, Filter))])


@dataclass(frozen=True)
class Channel:
    """One map's instrument.

    `beam` is B_ℓ with any pixel window and transfer, for spins 0 and 2: (2, lmax + 1). Foregrounds
    are seen through its `passband`. A `foreground_map` (Stokes parameters, pixels), in µK and as
    the channel sees it, is added to its realisations.

    `filter` is its place among the survey's `filters`. If the survey has any, `drawn_variance` is
    the noise's white level on the `drawn_pixels`. If it has `splits`, its map is their mean.
    """

    beam: Floats
    noise: NoiseSource
    name: str = ""
    passband: Passband | None = None
    foreground_map: Floats | None = None
    filter: int | None = None
    drawn_variance: Floats | None = None
    splits: Splits | None = None

    @property
    def variance(self) -> Floats:
        """The white level of its noise, as in `NoiseSource`."""
        return self.noise.variance

    @property
    def correlated(self) -> bool:
        return not self.noise.is_white

    @property
    def maps(self) -> int:
        """How many are observed."""
        return len(self.splits) if self.splits else 1

    def with_variance(self, variance: Floats) -> "Channel":
        return replace(self, noise=self.noise.with_variance(variance))

    def up_to(self, lmax: int) -> "Channel":
        return replace(self, beam=self.beam[:, : lmax + 1], noise=self.noise.up_to(lmax))


@dataclass(frozen=True)
class Survey:
    """Everything that fixes the distribution of the pseudo-spectra at the input multipoles `ells`.

    `cl` holds the CMB's spectra in µK²: (spectra, lmax + 1). Every two `channels` are paired and,
    with `auto_spectra`, each with itself. `pixels` is the sorted union of the patches, and `mask`
    each field's tapered weight on them. A `footprint` has one patch, the disc around those pixels.
    `windows` runs over patches, then components, and `weight_maps` are the maps that they name.
    `templates` is (templates, Stokes parameters, pixels). Above the band limit, a map may hold
    `omitted_multipoles` more that were found not to reach the inputs. Results list them, with no
    response. Channels with one filter share an entry of `filters`. The `calibration` is what is
    uncertain of them. A joint fit leaves out the `unfitted_spectra`.
    """

    geometry: Geometry
    stokes: str
    cl: Floats
    channels: tuple[Channel, ...]
    pixels: Ints
    mask: Floats
    patches: tuple[Patch, ...]
    footprint: bool
    ells: Ints
    remove_dipole: bool
    templates: Floats
    purify: bool
    windows: tuple[tuple[InputWindows, ...], ...] = ()
    weight_maps: tuple[Floats | Jet, ...] = ()
    omitted_multipoles: int = 0
    auto_spectra: bool = True
    foregrounds: Foregrounds | None = None
    filters: tuple[Filter | Pipeline, ...] = ()
    calibration: Calibration = PERFECT
    unfitted_spectra: tuple[str, ...] = ()

    @property
    def lmax(self) -> int:
        return int(self.cl.shape[1]) - 1

    @property
    def fields(self) -> tuple[Field, ...]:
        return fields(self.stokes)

    @property
    def components(self) -> str:
        return COMPONENTS[self.stokes]

    @property
    def spectra(self) -> tuple[str, ...]:
        return SPECTRA[self.stokes]

    @cached_property
    def pairing(self) -> Pairing:
        return Pairing(self.stokes, len(self.channels), self.auto_spectra)

    @property
    def joint(self) -> bool:
        """Whether the CMB must be fitted to the pairs of channels, rather than read from one."""
        fixed = any(channel.foreground_map is not None for channel in self.channels)
        has_more = self.foregrounds is not None or fixed or bool(self.calibration.parameters)
        return len(self.pairing.channel_pairs) > 1 or has_more

    @property
    def has_splits(self) -> bool:
        return any(channel.splits for channel in self.channels)

    @property
    def split_excess(self) -> Floats:
        """`Splits.excess` of each pair: (pairs,). It is 1 unless both are one channel's splits."""
        own = [channel.splits.excess if channel.splits else 1.0 for channel in self.channels]
        return np.array([own[a] if a == b else 1.0 for a, b, _ in self.pairing.pairs])

    def filter_of(self, channel: Channel) -> Filter | Pipeline | None:
        return None if channel.filter is None else self.filters[channel.filter]

    def as_analysed(self, channel: Channel, maps: Floats) -> Floats:
        """The user's maps (..., Stokes parameters, pixels) through any filter that we apply."""
        own = self.filter_of(channel)
        if not (isinstance(own, Filter) and own.is_ours):
            return maps
        by_set = np.moveaxis(maps.reshape(-1, *maps.shape[-2:]), 0, -1)
        filtered = own.between(np.ascontiguousarray(by_set), self.pixels, self.pixels)
        return np.moveaxis(filtered, -1, 0).reshape(maps.shape)

    @property
    def sky_plan(self) -> SkyPlan | None:
        """The skies of the pipelines, if any channel has one. They are then the only skies."""
        return next((x.plan for x in self.filters if isinstance(x, Pipeline)), None)

    @cached_property
    def drawn_pixels(self) -> Ints:
        """Where skies and noise are drawn: on `pixels`, and on all that a filter reads."""
        return drawn_pixels(self.geometry, self.pixels, self.filters)

    @cached_property
    def foreground_spectra(self) -> Floats:
        """C_ℓ between the channels, with no beam: (channels, channels, spectra, lmax + 1)."""
        if self.foregrounds is None:
            return np.zeros((len(self.channels), len(self.channels), *self.cl.shape))
        return self.foregrounds.spectra(self.stokes, self.passbands, self.lmax)

    @property
    def source_cl(self) -> Floats:
        """The CMB's C_ℓ, then each foreground's at its pivot: (sources, spectra, lmax + 1)."""
        foregrounds = self.foregrounds or Foregrounds()
        at_pivots = foregrounds.cl(self.stokes, foregrounds.values(self.stokes), self.lmax)
        return np.concatenate([self.cl[None], at_pivots])

    @property
    def passbands(self) -> tuple[Passband, ...]:
        """Each channel's, if there are foregrounds to see through them."""
        return tuple(channel.passband for channel in self.channels if channel.passband)

    @property
    def sky_spectra(self) -> Floats:
        """The same with the CMB."""
        return self.cl + self.foreground_spectra

    @property
    def beam_products(self) -> Floats:
        """B_a B_b, with the X of XY from channel a: (channels, channels, spectra, lmax + 1)."""
        first, second = np.transpose(pairs(self.stokes))
        return self.beams[:, None, first] * self.beams[None, :, second]

    @property
    def beams(self) -> Floats:
        """B_ℓ: (channels, components, lmax + 1)."""
        return np.array([channel.beam[spin_rows(self.stokes)] for channel in self.channels])

    @cached_property
    def mean_beam_product(self) -> Floats:
        """What each spectrum is multiplied by: the mean product of its pairs' beams."""
        return self.pairing.shares @ self.pairing.products(self.beams)

    @property
    def polar(self) -> bool:
        """Whether this is one disc on a pole, whose rings are those of the map."""
        return is_polar(self.geometry, self.patches) and not self.footprint

    @cached_property
    def disc_geometry(self) -> Geometry:
        """That of the rings about a disc's centre, once it is moved to the north pole."""
        smallest = min(radius(patch.window) for patch in self.patches)
        return self.geometry if self.polar else self.geometry.even(self.lmax, smallest)

    @property
    def masked(self) -> bool:
        return self.footprint or bool((self.mask < 1).any())

    @cached_property
    def areas(self) -> Floats:
        """Δ of the pixels, in sr."""
        return self.geometry.areas(self.pixels)

    def noise_level(self, channel: Channel, field: Field, index: Ints | slice = _ALL) -> Floats:
        """σ²Δ on the pixels, or on some of them."""
        return field.variance(channel.variance[:, index]) * self.areas[index]

    def view(self, patch: int) -> "PatchView":
        return PatchView(self, patch)


class PatchView:
    """One patch on its pixels. `index` finds them among the survey's."""

    def __init__(self, survey: Survey, number: int) -> None:
        patch = survey.patches[number]
        self.survey, self._number, self.geometry = survey, number, survey.geometry
        alone = len(survey.patches) == 1
        self.pixels = survey.pixels if alone else patch_pixels(survey.geometry, patch)
        self.index: Ints | slice = _ALL if alone else survey.pixels.searchsorted(self.pixels)
        self.mask, self.areas = survey.mask[:, self.index], self.geometry.areas(self.pixels)
        self._envelope: Floats | None = None
        self.axes, self.radius = directions.frame(patch.lon, patch.lat), radius(patch.window)

    @cached_property
    def theta(self) -> Floats:
        return self.geometry.angles(self.pixels, self.axes[2])

    def vectors(self) -> Floats:
        return self.geometry.vectors(self.pixels)

    @cached_property
    def transform(self) -> Transform:
        """Its coefficients may be in any frame."""
        geometry, lmax = self.geometry, self.survey.lmax
        orders = lmax * np.sin(geometry.rings.theta[geometry.touched_rings(self.pixels)]).max()
        if is_worth_turning(lmax, orders, self.radius):
            return TurnedTransform(geometry, self.pixels, self.axes)
        return Transform(geometry, self.pixels)

    @cached_property
    def phase(self) -> Complexes:
        """A spin-s value in the map's frame is phase**s times that in the patch's."""
        return directions.frame_phase(self.vectors(), self.axes)

    def windows(self, component: str) -> InputWindows:
        return self.survey.windows[self._number][self.survey.components.index(component)]

    def jet(self, weight: Weight) -> Jet:
        """A smooth weight on the pixels, in the map's frame."""
        factors = [self.survey.weight_maps[number][self.index] for number in weight.weight_maps]
        if not (weight.flat and factors):
            factors.insert(0, weight.radial(self.geometry, self.theta).turned(self.phase))
        jets = [factor.in_double() for factor in factors if isinstance(factor, Jet)]
        return reduce(mul, jets)

    def weight_on_pixels(self, weight: Weight, field: Field) -> Floats:
        """A weight on the pixels, mask included."""
        if weight.rim_deg is None:
            product = np.array(self.mask[field.index], float)
        else:
            product = np.ones(len(self.pixels))
        if not weight.flat:
            product *= weight.radial(self.geometry, self.theta).value
        for number in weight.weight_maps:
            factor = self.survey.weight_maps[number]
            product *= (factor.value if isinstance(factor, Jet) else factor)[self.index]
        return product

    def weights(self, component: str = "") -> Floats:
        """The weight maps of a component, by default the first: (windows, pixels)."""
        component = component or self.survey.components[0]
        field = field_of(self.survey.stokes, component)
        return np.array([self.weight_on_pixels(w, field) for w in self.windows(component).weights])

    def terms(self, component: str, window: int) -> dict[int, Complexes]:
        """By spin s, weights ω such that X̃_ℓm is the sum over s of `term_factor` times the part R
        of the spin-s transform of ω times the field.
        """
        field, weight = field_of(self.survey.stokes, component), self.windows(component).weights
        if component == "B" and self.survey.purify:
            terms = pure_terms(self.jet(weight[window]))
        else:
            terms = {field.spin: self.weight_on_pixels(weight[window], field)}
        factor = PHASE[component].conjugate()
        if self._envelope is not None:
            terms = {spin: x * self._envelope[field.index] for spin, x in terms.items()}
        return {spin: x * factor for spin, x in terms.items()}

    def times(self, envelope: Floats) -> "PatchView":
        """The patch whose `terms` measure each field times a map: (fields, pixels)."""
        view = copy(self)
        view._envelope = envelope
        return view

    def coverage(self, weights: Floats, level: Floats | float = 1.0) -> Floats:
        """∫|G|² level/4π of weight maps (..., pixels): ⟨C̃_ℓ⟩ of a white field of that power."""
        return np.abs(weights) ** 2 @ (level * self.areas) / (4 * np.pi)

    def noise_level(self, channel: Channel, field: Field) -> Floats:
        """σ²Δ on the pixels."""
        return self.survey.noise_level(channel, field, self.index)

    def ring_noise(self, channel: Channel, field: Field) -> Floats:
        """σ²Δ averaged on rings about the patch's centre: (rings,)."""
        rings, level = (
            self.survey.disc_geometry.cap_rings(self.radius),
            self.noise_level(channel, field),
        )
        return ring_average(rings.theta, self.theta, level, self.mask[field.index] ** 2)

    def templates(self, field: Field) -> Floats:
        """The maps whose amplitudes in a field are unknown: (templates, parts, pixels). The
        monopole and the three dipoles come first.
        """
        user_templates = self.survey.templates[:, field.rows, self.index]
        if field.spin or not self.survey.remove_dipole:
            return user_templates
        every = np.empty((4 + len(user_templates), 1, len(self.pixels)))
        every[4:] = user_templates

        def fill(block: slice) -> None:
            every[:4, 0, block] = dipoles(self.axes @ self.geometry.vectors(self.pixels[block]).T)

        for_each(fill, blocks(len(self.pixels)))
        return every

    def removal(self, field: Field, dtype: Any = float) -> Removal:
        """The fit of those templates, under the field's first weight."""
        weight = self.weight_on_pixels(self.windows(field.components[0]).weights[0], field)
        weight *= self.areas / self.geometry.mean_area
        return Removal.of(self.templates(field), weight, dtype)
