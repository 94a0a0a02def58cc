"""A kind of noise that the library has never seen needs nothing but its own class."""

from dataclasses import dataclass

import numpy as np
import pytest
from surveys import fitted, small_survey

from gaborcl._survey.bands import Bins
from gaborcl._survey.sources.interface import NoiseSource
from gaborcl._survey.sources.white import WhiteNoise
from gaborcl._survey.windows import Patch, TopHat

PATCHES = [Patch(lon=0, lat=40, window=TopHat(radius_deg=60, taper_deg=20))]
BINS = Bins(edges=(2, 17, 33))
SKIES, NOISES, ACCURACY = 1000, 2000, 0.02


@dataclass(frozen=True)
class RingOffsets(NoiseSource):
    """White noise, and one random offset for each ring. It has no formula for its mean."""

    rms_uk: float

    def draw(self, canvas, generators):
        maps = WhiteNoise(variance=self.variance).draw(canvas, generators)
        lengths, inside = canvas.transform.rings.nphi, canvas.transform.inside
        for column, rng in enumerate(generators):
            if rng is not None:
                offsets = rng.normal(0, self.rms_uk, len(lengths))
                maps[0, 0, :, column] += offsets.repeat(lengths)[inside]
        return maps


@dataclass(frozen=True)
class Hum(NoiseSource):
    """White noise, and an isotropic field of C_ℓ = `power` from ℓ = 20 to 25."""

    power: float

    def _cl(self):
        cl = np.zeros((1, 33))
        cl[:, 20:26] = self.power
        return cl

    def draw(self, canvas, generators):
        white = WhiteNoise(variance=self.variance).draw(canvas, generators)
        return white + canvas.isotropic(self._cl(), generators)

    def mean(self, response):
        return (response.to_white(self.variance) + response.to_isotropic(self._cl()))[None, None]


@pytest.mark.parametrize(("noise", "simulations"), [(Hum(200.0), 0), (RingOffsets(150.0), NOISES)])
def test_band_powers_have_the_predicted_mean_and_scatter(noise, simulations):
    survey = small_survey(PATCHES, recipe={"noise": noise})
    _, simulator, _, gls = fitted(survey, BINS, simulations=simulations, accuracy=ACCURACY)
    forecast = gls.forecast()
    data = simulator.pseudo_cl(range(SKIES))
    values = gls.estimates(data).values

    # The simulations' own mean and scatter are uncertain too.
    variance = 1 / SKIES + (1 / simulations if simulations else 0)
    bias = (values.mean(axis=0) - forecast.expected) / forecast.errors
    assert np.abs(bias).max() < 4 * np.sqrt(variance)
    # Band powers of few modes have heavy tails, which up to double the variance of a scatter.
    scatter = values.std(axis=0) / forecast.errors
    assert np.abs(scatter - 1).max() < 4 * np.sqrt(variance + ACCURACY**2)

    # The new noise matters: a model of the white noise alone is far off.
    white = fitted(small_survey(PATCHES), BINS, accuracy=0.1)[-1]
    ignored = white.estimates(data).values
    assert (ignored.mean(axis=0) - forecast.expected)[-1] > forecast.errors[-1]
    assert forecast.errors[-1] > 1.5 * white.forecast().errors[-1]
