"""The bias from a model that stops below a map's band limit, as one built in Python may."""

from dataclasses import replace

import numpy as np

from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._moments.kernel import make_kernel
from gaborcl._resolution.aliasing import Unresolved, biased_bins
from gaborcl._resolution.band_limit import extend_spectrum
from gaborcl._survey.survey import Survey


def cut_off_warnings(survey: Survey, weights: Weights, beyond: Unresolved) -> list[str]:
    """Which bins the power above the model's band limit would bias, and by how much."""
    full = survey.geometry.band_limit
    last = int(np.flatnonzero(survey.cl.any(axis=0))[-1])
    if last >= full:
        return []
    # Little leaks from further up, and the kernel's cost grows as the cube.
    top = min(full, 2 * last)
    above = extend_spectrum(beyond.cl, survey.stokes, top, None).copy()
    above[:, : last + 1] = 0
    window = survey.geometry.pixel_window(top) if beyond.averaged else 1
    channels = tuple(
        replace(channel, beam=beam[:, : top + 1] * window)
        for channel, beam in zip(survey.channels, beyond.beams, strict=True)
    )
    leak = make_kernel(replace(survey, cl=above, channels=channels)).signal
    bias = np.tensordot(weights.reported, leak.reshape(len(leak), -1))
    errors = weights.guided_errors
    if not (named := biased_bins(weights.bands, bias, errors)):
        return []
    return [
        f"The model's spectrum stops at ℓ = {last}. Unless the map's does too, the power above is "
        f"likely to bias {named}. Build the model with lmax={full}."
    ]
