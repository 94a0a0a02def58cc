"""Masks: their taper, and the weight they leave to a patch."""

import numpy as np

from gaborcl._parallel import for_each
from gaborcl._sphere.geometry import Geometry, blocks
from gaborcl._survey.windows import Patch, centre, cosine_ramp, outline, patch_pixels, profile
from gaborcl._types import Floats, Ints

_PARENT_SIDE = 8


def default_taper_deg(geometry: Geometry) -> float:
    """A little over three pixels."""
    return 384 / geometry.sampled_limit


class HoleDistance:
    """The chord from each of `pixels` to the nearest of them that is a hole, as far as is asked."""

    def __init__(self, geometry: Geometry, pixels: Ints, is_hole: Ints) -> None:
        from scipy.spatial import KDTree

        self._geometry, self._pixels = geometry, pixels
        # Only a hole on an edge can be the nearest.
        edge = geometry.edge(pixels[is_hole])
        self._tree = KDTree(geometry.vectors(edge), balanced_tree=False)
        self._chords = np.where(is_hole, 0.0, np.inf)
        self._known_to = 0.0 if len(edge) else np.inf
        self.any_hole = bool(is_hole.any())

    def _nearest(self, geometry: Geometry, pixels: Ints, limit: float) -> Floats:
        return self._tree.query(geometry.vectors(pixels), distance_upper_bound=limit)[0]

    def _possibly_within(self, pixels: Ints, limit: float) -> Ints:
        """Those of `pixels` whose parent, a coarser pixel, comes that near to a hole."""
        if (coarse := self._geometry.coarser(_PARENT_SIDE)) is None:
            return np.ones(len(pixels), bool)
        parent_of = self._geometry.parents(coarse, pixels)
        wanted = np.zeros(coarse.count, bool)
        wanted[parent_of] = True
        parents = np.flatnonzero(wanted)
        # No point of a pixel is further from its centre than 1.05 times the pixel's size.
        reach = limit + 1.1 * coarse.pixel_size
        wanted[parents] = np.isfinite(self._nearest(coarse, parents, reach))
        return wanted[parent_of]

    def up_to(self, limit: float) -> Floats:
        """The chords, or `limit` if that is less."""
        if limit <= self._known_to:
            return np.minimum(self._chords, limit)

        def fill(block: slice) -> None:
            pixels, chords = self._pixels[block], self._chords[block]
            if len(unknown := np.flatnonzero(np.isinf(chords))):
                near = unknown[self._possibly_within(pixels[unknown], limit)]
                chords[near] = self._nearest(self._geometry, pixels[near], limit)

        for_each(fill, blocks(len(self._pixels)))
        self._known_to = limit
        return np.minimum(self._chords, limit)

    def rise(self, start: float, width: float) -> Floats:
        """A cosine from 0, at the chord `start`, to 1 over the chord `width`."""
        values = self.up_to(start + width)

        def fill(block: slice) -> None:
            own = values[block]
            near = np.flatnonzero(own < start + width)
            ramp = cosine_ramp((own[near] - start) / width)
            own[:] = 1
            own[near] = ramp

        for_each(fill, blocks(len(values)))
        return values


def chord(angle_deg: float) -> float:
    return float(2 * np.sin(np.radians(angle_deg) / 2))


def taper_mask(geometry: Geometry, pixels: Ints, mask: Floats, taper_deg: float) -> Floats:
    """The mask on `pixels`, times a C2 ramp in the distance to its nearest zero among them."""
    if taper_deg == 0 or mask.all() or not mask.any():
        return mask
    width = chord(taper_deg)
    tapered = HoleDistance(geometry, pixels, mask == 0).rise(0, width)
    tapered *= mask
    return tapered


def unmasked_fraction(geometry: Geometry, pixels: Ints, mask: Floats, patch: Patch) -> float:
    """Σ G·mask / Σ G over a patch that lies within `pixels`."""
    inside = patch_pixels(geometry, patch)
    theta = geometry.angles(inside, centre(patch))
    weight = profile(outline(patch.window), theta)
    return float(np.average(mask[np.searchsorted(pixels, inside)], weights=weight))
