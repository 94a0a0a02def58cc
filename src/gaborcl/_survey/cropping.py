"""What it costs that every channel is cropped to the sky which all of them observe."""

from collections.abc import Sequence

import numpy as np

from gaborcl._errors import InputError
from gaborcl._types import Floats

# A loss of less than this share of the sky widens the errors by under 3%.
_LEAST_LOSS = 0.05
# A channel is named if it lacks at least this share of what the worst one lacks.
_NAMED_SHARE = 0.25


def check_each_sees_sky(names: Sequence[str], seen: Floats) -> None:
    """Refuse a channel that has no data where others have. `seen` is as in `cropping_warnings`."""
    has_data = np.array([by_field.any(axis=1).all() for by_field in seen])
    if has_data.any() and not has_data.all():
        raise InputError(
            f"The channel {names[int(has_data.argmin())]} is wholly masked or unobserved where the "
            "others have data. Leave it out, or check its frame, mask and noise, in which 0 marks "
            "a pixel as unobserved."
        )


def cropping_warnings(names: Sequence[str], seen: Floats, *, autos: bool) -> list[str]:
    """Which channels crop the others. `seen` (channels, fields, pixels) is true where one has data
    that the mask keeps. Errors go as one over the square root of the area.
    """
    measurable = seen.sum(axis=0) >= (1 if autos else 2)
    area = np.maximum(measurable.sum(axis=-1), 1)
    kept = seen.all(axis=0).sum(axis=-1) / area
    field = int(kept.argmin())
    # No sky at all is refused later, with its cause.
    if not 0 < kept[field] < 1 - _LEAST_LOSS:
        return []
    lacking = (measurable[field] & ~seen[:, field]).sum(axis=-1) / area[field]
    culprits = ", ".join(
        f"{name} lacks {share:.0%}"
        for name, share in zip(names, lacking, strict=True)
        if share >= _NAMED_SHARE * lacking.max()
    )
    return [
        f"Of the sky that the channels observe, {culprits}. All are cropped to what they share, "
        f"which loses {1 - kept[field]:.0%} of the area. That can make errors "
        f"{kept[field] ** -0.5:.2f} times as large, and more at low ℓ. Compare with an experiment "
        "that leaves out what crops it."
    ]
