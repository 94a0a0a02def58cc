"""The widths of taper that are on offer, and the choice among them once their errors are known."""

from collections.abc import Callable, Sequence

import numpy as np

from gaborcl._sphere.geometry import Geometry
from gaborcl._types import Floats, Ints

# Tapers on offer, as fractions of the radius.
_TAPERS = np.array([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1])
# Pixel sums keep a B mode pure only if its taper spans this many pixels. Where holes make area
# dear, narrower tapers are on offer too, and their leak is counted.
_PURE_PIXELS, _LEAKY_PIXELS = 8, (3.3, 5)
# A footprint's tapers go down to this many radians over its last ℓ.
_NARROWEST_ELL_THETA = 6
# A wider taper, or for B a narrower one, must gain this much: each window costs a transform.
_HANDICAP = 1.015
# Around holes, a taper is kept only if the others would do this much worse at some input.
_WORTH_A_WINDOW = 1.02


def disc_tapers(radius_deg: float) -> list[float]:
    """The widths on offer for a disc's T and E, in degrees, from none."""
    return [float(fraction * radius_deg) for fraction in _TAPERS]


def pure_tapers(geometry: Geometry, size_deg: float, *, leaky: bool) -> list[float]:
    """The widths on offer for pure B, in degrees, from the narrowest."""
    pixel = float(np.degrees(geometry.pixel_size))
    fractions = _TAPERS[1:] * size_deg
    wide = fractions[fractions > 1.2 * _PURE_PIXELS * pixel].tolist()
    narrow: list[float] = [_PURE_PIXELS] if leaky or len(wide) < len(fractions) else []
    if leaky:
        narrow = [*_LEAKY_PIXELS, *narrow]
    return sorted({min(count * pixel, size_deg) for count in narrow} | set(wide))


def footprint_tapers(size_deg: float, last_ell: int) -> list[float]:
    """Those for a footprint's T and E: none, and its size halved again and again."""
    narrowest = min(np.degrees(_NARROWEST_ELL_THETA / last_ell), _TAPERS[1] * size_deg)
    halvings = np.arange(int(np.log2(size_deg / narrowest)) + 1)
    return [0.0, *(size_deg / 2.0 ** halvings[::-1]).tolist()]


def best_with_handicap(errors: Floats, *, pure: bool) -> Ints:
    """Each input's taper, given errors (tapers, inputs)."""
    steps = np.arange(len(errors))[:, None]
    return (errors * _HANDICAP ** (-steps if pure else steps)).argmin(axis=0)


def fewest_tapers(errors: Floats) -> Ints:
    """Each input's taper, from as few tapers as leave every input's error near its least."""
    excess, kept = errors / errors.min(axis=0), list(range(len(errors)))
    while len(kept) > 1:
        losses = [excess[[k for k in kept if k != gone]].min(axis=0).max() for gone in kept]
        if not min(losses) < _WORTH_A_WINDOW:
            break
        # Of tapers that are equally dispensable, the one that is worst on average goes.
        ranks = [(loss, -excess[k].mean()) for loss, k in zip(losses, kept, strict=True)]
        kept.pop(ranks.index(min(ranks)))
    return np.array(kept)[errors[kept].argmin(axis=0)]


def widening_errors(tapers: Sequence[float], errors_of: Callable[[float], Floats]) -> Floats:
    """The errors (tapers, inputs) of wider and wider tapers, until two in turn help no input."""
    errors, idle = [errors_of(tapers[0])], 0
    for taper in tapers[1:]:
        errors.append(errors_of(taper))
        idle = 0 if (errors[-1] < np.min(errors[:-1], axis=0)).any() else idle + 1
        if idle == 2:
            break
    return np.array(errors)
