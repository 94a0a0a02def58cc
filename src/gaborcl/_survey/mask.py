"""Masks: their taper, and the weight they leave to a patch."""

import numpy as np

from gaborcl._sphere import pixels as sphere
from gaborcl._survey.windows import Patch, centre, cosine_ramp, outline, patch_pixels, profile
from gaborcl._types import Floats, Ints

_PARENT_SIDE = 8


def default_taper_deg(nside: int) -> float:
    """A little over three pixels: 1.5° at nside 128."""
    return 192 / nside


class HoleDistance:
    """The chord from each of `pixels` to the nearest of them that is a hole, as far as is asked."""

    def __init__(self, nside: int, pixels: Ints, is_hole: Ints) -> None:
        from scipy.spatial import KDTree

        self._nside, self._pixels = nside, pixels
        edge = _edge(nside, pixels[is_hole])
        self._tree = KDTree(sphere.pixel_vectors(nside, edge), balanced_tree=False)
        self._chords = np.where(is_hole, 0.0, np.inf)
        self._known_to = 0.0 if len(edge) else np.inf
        self.any_hole = bool(is_hole.any())

    def _nearest(self, nside: int, pixels: Ints, limit: float) -> Floats:
        vectors = sphere.pixel_vectors(nside, pixels)
        return self._tree.query(vectors, distance_upper_bound=limit)[0]

    def _possibly_within(self, pixels: Ints, limit: float) -> Ints:
        """Those of `pixels` whose parent, a coarser pixel, comes that near to a hole."""
        if self._nside < _PARENT_SIDE:
            return np.ones(len(pixels), bool)
        coarse = self._nside // _PARENT_SIDE
        nested = sphere.to_nested(self._nside, pixels) // _PARENT_SIDE**2
        wanted = np.zeros(nested.max() + 1, bool)
        wanted[nested] = True
        parents = np.flatnonzero(wanted)
        # No point of a pixel is further from its centre than 1.05 times the pixel's size.
        reach = limit + 1.1 * sphere.pixel_size(coarse)
        wanted[parents] = np.isfinite(self._nearest(coarse, sphere.to_ring(coarse, parents), reach))
        return wanted[nested]

    def up_to(self, limit: float) -> Floats:
        """The chords, or `limit` if that is less."""
        if limit <= self._known_to:
            return np.minimum(self._chords, limit)
        for block in sphere.blocks(len(self._pixels)):
            pixels, chords = self._pixels[block], self._chords[block]
            if len(unknown := np.flatnonzero(np.isinf(chords))):
                near = unknown[self._possibly_within(pixels[unknown], limit)]
                chords[near] = self._nearest(self._nside, pixels[near], limit)
        self._known_to = limit
        return np.minimum(self._chords, limit)


def _edge(nside: int, holes: Ints) -> Ints:
    """The holes with a neighbour that is none. Only they can be the nearest."""
    # The last place stands for the neighbour that a corner lacks.
    is_hole = np.zeros(12 * nside**2 + 1, bool)
    is_hole[holes] = is_hole[-1] = True
    inner = np.zeros(len(holes), bool)
    for block in sphere.blocks(len(holes)):
        inner[block] = is_hole[sphere.neighbours(nside, holes[block])].all(axis=1)
    return holes[~inner]


def chord(angle_deg: float) -> float:
    return float(2 * np.sin(np.radians(angle_deg) / 2))


def taper_mask(nside: int, pixels: Ints, mask: Floats, taper_deg: float) -> Floats:
    """The mask on `pixels`, times a C2 ramp in the distance to its nearest zero among them."""
    if taper_deg == 0 or mask.all() or not mask.any():
        return mask
    width = chord(taper_deg)
    tapered = HoleDistance(nside, pixels, mask == 0).up_to(width)
    for block in sphere.blocks(len(pixels)):
        tapered[block] = mask[block] * cosine_ramp(tapered[block] / width)
    return tapered


def unmasked_fraction(nside: int, pixels: Ints, mask: Floats, patch: Patch) -> float:
    """Σ G·mask / Σ G over a patch that lies within `pixels`."""
    inside = patch_pixels(nside, patch)
    theta = sphere.angle_between(sphere.pixel_vectors(nside, inside), centre(patch))
    weight = profile(outline(patch.window), theta)
    return float(np.average(mask[np.searchsorted(pixels, inside)], weights=weight))
