"""Masks: their taper, and the weight they leave to a patch."""

import numpy as np

from gaborcl._core import sphere
from gaborcl._core.windows import Patch, centre, cosine_ramp, outline, patch_pixels, profile
from gaborcl._types import Floats, Ints


def default_taper_deg(nside: int) -> float:
    """A little over three pixels: 1.5° at nside 128."""
    return 192 / nside


def taper_mask(nside: int, pixels: Ints, mask: Floats, taper_deg: float) -> Floats:
    """The mask on `pixels`, times a C2 ramp in the distance to its nearest zero among them."""
    holes = mask == 0
    if taper_deg == 0 or holes.all() or not holes.any():
        return mask
    from scipy.spatial import KDTree

    vectors = sphere.pixel_vectors(nside, pixels)
    chord = 2 * np.sin(np.radians(taper_deg) / 2)
    tree = KDTree(vectors[holes], balanced_tree=False)
    distance, _ = tree.query(vectors[~holes], distance_upper_bound=chord)
    tapered = mask.copy()
    tapered[~holes] *= cosine_ramp(distance / chord)
    return tapered


def unmasked_fraction(nside: int, pixels: Ints, mask: Floats, patch: Patch) -> float:
    """Σ G·mask / Σ G over a patch that lies within `pixels`."""
    inside = patch_pixels(nside, patch)
    theta = sphere.angle_between(sphere.pixel_vectors(nside, inside), centre(patch))
    weight = profile(outline(patch.window), theta)
    return float(np.average(mask[np.searchsorted(pixels, inside)], weights=weight))
