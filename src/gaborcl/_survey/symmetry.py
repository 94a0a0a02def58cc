"""Whether a survey is a symmetric disc, on which each m is a separate problem."""

from enum import IntEnum

import numpy as np

from gaborcl._survey.survey import Survey

# The noise is nearly symmetric if the pixels' rms scatter about their ring's mean is below this,
# beyond what the profile's own slope gives across one ring.
_NEARLY = 0.02
# Noise that differs by less than this, along a ring or between Q and U, counts as the same.
_SAME = 1e-3


class Symmetry(IntEnum):
    """A symmetric disc is one patch with no holes, templates or filter, whose white noise depends
    on the distance from its centre alone and is the same in Q and U.

    That holds `EXACTLY` only on a pole, where the map's own rings are the disc's. It
    holds `NEARLY` anywhere else, which is enough for the Cramér–Rao bound.
    """

    NONE = 0
    NEARLY = 1
    EXACTLY = 2


def symmetry(survey: Survey) -> Symmetry:
    whole_disc = len(survey.patches) == 1 and not survey.footprint and survey.mask.all()
    correlated = survey.filters or any(channel.correlated for channel in survey.channels)
    if not whole_disc or survey.templates.any() or correlated:
        return Symmetry.NONE
    view, found = survey.view(0), Symmetry.EXACTLY if survey.polar else Symmetry.NEARLY
    rings = survey.disc_geometry.cap_rings(view.radius)
    for channel in survey.channels:
        for field in survey.fields:
            level = view.ring_noise(channel, field)
            smooth = np.interp(view.theta, rings.theta, level)
            departure = channel.variance[field.noise_rows] * survey.areas
            # The rows are II, or QQ, QU and UU.
            departure[::2] -= smooth
            if (np.abs(departure) <= _SAME * smooth).all():
                continue
            if not level.all():
                return Symmetry.NONE
            relative = departure / smooth
            relative[::2] -= relative[::2].mean()
            slope = np.sqrt(np.mean(np.diff(np.log(level)) ** 2))
            if not np.sqrt(np.mean(relative**2)) < _NEARLY + slope / 2:
                return Symmetry.NONE
            found = Symmetry.NEARLY
    return found
