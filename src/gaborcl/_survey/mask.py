"""Masks: their taper, and the weight they leave to a patch."""

import numpy as np

from gaborcl._sphere import pixels as sphere
from gaborcl._survey.windows import Patch, centre, cosine_ramp, outline, patch_pixels, profile
from gaborcl._types import Floats, Ints


def default_taper_deg(nside: int) -> float:
    """A little over three pixels: 1.5° at nside 128."""
    return 192 / nside


def hole_distance(nside: int, pixels: Ints, holes: Ints, limit: float) -> Floats:
    """The chord from each of `pixels` to the nearest of the sorted `holes`, or `limit` if less."""
    from scipy.spatial import KDTree

    distance = np.where(np.isin(pixels, holes), 0.0, limit)
    kept = pixels[distance > 0]
    # Only a hole's edge can be nearest.
    edge = holes[~np.isin(sphere.neighbours(nside, holes), np.append(holes, -1)).all(axis=1)]
    if len(kept) and len(edge):
        tree = KDTree(sphere.pixel_vectors(nside, edge), balanced_tree=False)
        found, _ = tree.query(sphere.pixel_vectors(nside, kept), distance_upper_bound=limit)
        distance[distance > 0] = np.minimum(found, limit)
    return distance


def chord(angle_deg: float) -> float:
    return float(2 * np.sin(np.radians(angle_deg) / 2))


def taper_mask(nside: int, pixels: Ints, mask: Floats, taper_deg: float) -> Floats:
    """The mask on `pixels`, times a C2 ramp in the distance to its nearest zero among them."""
    if taper_deg == 0 or mask.all() or not mask.any():
        return mask
    width = chord(taper_deg)
    return mask * cosine_ramp(hole_distance(nside, pixels, pixels[mask == 0], width) / width)


def unmasked_fraction(nside: int, pixels: Ints, mask: Floats, patch: Patch) -> float:
    """Σ G·mask / Σ G over a patch that lies within `pixels`."""
    inside = patch_pixels(nside, patch)
    theta = sphere.angle_between(sphere.pixel_vectors(nside, inside), centre(patch))
    weight = profile(outline(patch.window), theta)
    return float(np.average(mask[np.searchsorted(pixels, inside)], weights=weight))
