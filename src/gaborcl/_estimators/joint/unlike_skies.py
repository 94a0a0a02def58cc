"""Whether E and B, under their own pixel weights, see foregrounds of different brightness."""

from dataclasses import replace

import numpy as np

from gaborcl._analysis.analyser import Analyser
from gaborcl._survey.adaptive import with_weights_of_b
from gaborcl._survey.bands import Bins
from gaborcl._survey.fields import SPECTRA
from gaborcl._survey.pairing import Pair
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats

# Gaussian foregrounds differ between two weights by a few per cent.
_UNLIKE = 1.3
# The foregrounds must be this many times the noise, or their ratio is chance.
_BRIGHT = 3.0


def _power(survey: Survey, maps: Floats, inputs: Floats) -> Floats:
    """EE of two channels' `maps` over the coverage of its weights, at the `inputs` (a mask): for
    the first with itself, for the two, and for the second with itself.
    """
    pairs = [survey.pairing.pairs.index(Pair(a, b, "EE")) for a, b in ((0, 0), (0, 1), (1, 1))]
    spectra = Analyser(survey).pair_spectra(maps[..., None])[0, :, pairs].sum(axis=1)
    coverage = np.zeros(len(survey.ells))
    for view in map(survey.view, range(len(survey.patches))):
        coverage += view.coverage(view.weights("E"))[view.windows("E").window_of]
    return (spectra / coverage)[:, inputs]


def unlike_sky_warnings(survey: Survey, bins: Bins, maps: Floats) -> list[str]:
    """For the `maps` (channels, Stokes parameters, pixels). The two channels with the brightest
    foregrounds are crossed, under the weights of E and then under those of B.
    """
    is_fitted = not {"EE", "BB"} & set(survey.unfitted_spectra)
    if not (survey.foregrounds and "Q" in survey.stokes and is_fitted and len(maps) > 1):
        return []
    if all(patch[-2].weights == patch[-1].weights for patch in survey.windows):
        return []
    inputs = (survey.ells >= bins.edges[0]) & (survey.ells < bins.edges[-1])
    ee = SPECTRA[survey.stokes].index("EE")
    seen = (survey.foreground_spectra * survey.beam_products)[:, :, ee, survey.ells[inputs]]
    a, b = np.unravel_index(np.triu(seen.sum(axis=2), 1).argmax(), seen.shape[:2])
    two = replace(survey, channels=(survey.channels[a], survey.channels[b]), auto_spectra=True)
    own, other = (
        _power(replace(two, windows=windows), maps[[a, b]], inputs)
        for windows in (survey.windows, with_weights_of_b(survey.windows))
    )
    # Each input counts equally, where the two maps share most of their power.
    level = np.sqrt((own[0] + other[0]) * (own[2] + other[2]))
    shared = (own[1] + other[1]) / level
    is_bright = shared > _BRIGHT / (1 + _BRIGHT)
    if is_bright.sum() < 2:
        return []
    ratio = (own[1] / level)[is_bright].sum() / (other[1] / level)[is_bright].sum()
    if 1 / _UNLIKE < ratio < _UNLIKE:
        return []
    return [
        f"E and B have different pixel weights, and see different skies: EE of "
        f"{survey.channels[a].name} × {survey.channels[b].name} is {ratio:.2g} times as bright "
        "under those of E. So the foregrounds' EE and BB cannot be compared, and a fit of both may "
        "mislead. Set same_weights: true, or fitted_spectra: [BB]."
    ]
