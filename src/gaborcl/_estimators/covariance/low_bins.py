"""The low bins of a large map, which may need many more probes than the rest, but cheaper ones.

They take only the first inputs, and those feel only the low multipoles of the sky. So their
further maps have a low band limit and fewer windows. The pixels and the noise stay as they are.
"""

from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.band_powers.weights import Weights
from gaborcl._estimators.covariance.readout import PlainReadout
from gaborcl._moments.probe_maps import ProbeMaps
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.fields import autos
from gaborcl._survey.stand_ins import with_band_limit
from gaborcl._types import Floats, Ints

# Their inputs end at this share of the last one.
_SHARE_OF_INPUTS = 1 / 4
# The inputs that are left out have at most this share of a low bin's variance, and the multipoles
# that are left out this share of an input's power.
_LEFT_OUT_VARIANCE, _LEFT_OUT_POWER = 5e-3, 1e-3


@dataclass(frozen=True)
class LowBins:
    """`bands` are among the reported ones, and as many in each spectrum. They take so many
    `inputs`, through `rows` (bands, patches, spectra × inputs) in units of their rough errors. The
    sky ends at `lmax`. `means` are the rows' for the sky and for the noise.
    """

    bands: Ints
    inputs: int
    rows: Floats
    lmax: int
    means: tuple[Floats, Floats]

    def maps(self, simulator: Simulator, first: ProbeMaps, *, independent: bool) -> ProbeMaps:
        """A block of their own, which begins with the maps that the `first` holds."""
        survey = simulator.survey
        maps = ProbeMaps(
            simulator,
            PlainReadout(survey.pairing, self.rows),
            independent=independent,
            skies=Simulator(with_band_limit(survey, self.lmax), simulator.seed),
            analyser=simulator.analyser.first_inputs(self.inputs),
        )
        maps.adopt(first)
        return maps


def _first(values: Floats, ells: Ints, inputs: int) -> Floats:
    """Values (..., spectra × inputs) at the first inputs."""
    by_spectrum = values.reshape(*values.shape[:-1], -1, len(ells))
    return by_spectrum[..., :inputs].reshape(*values.shape[:-1], -1)


def _variances(weights: Weights, rows: Floats) -> Floats:
    return np.einsum("pbb->b", weights.guided_covariance(rows))


def _kept_bands(weights: Weights, inputs: int) -> int:
    """How many bands of each spectrum hold all the sky that the first inputs feel."""
    bands, patches = weights.bands, len(weights.noise)
    shape = (patches, len(bands.cl), len(weights.ells))
    own = np.ix_(range(patches), autos(bands.stokes), range(inputs))
    by_band = np.abs(weights.by_band).reshape(*shape, -1, bands.per_spectrum)[own].sum(axis=-2)
    from_here_on = by_band[..., ::-1].cumsum(axis=-1)[..., ::-1]
    power = from_here_on[..., 0] + weights.level.reshape(shape)[own]
    return int((from_here_on > _LEFT_OUT_POWER * power[..., None]).any(axis=(0, 1, 2)).sum())


def low_bins(simulator: Simulator, weights: Weights) -> LowBins | None:
    """None where such maps would be no cheaper, or where no bin is that low.

    Tables make every map cheap, and a filter carries power far in ℓ.
    """
    survey, bands, ells = simulator.survey, weights.bands, weights.ells
    if simulator.basis.grid is not None or survey.filters or survey.joint or not simulator.is_plain:
        return None
    inputs = int(np.count_nonzero(ells <= _SHARE_OF_INPUTS * ells[-1]))
    rows = weights.reported / weights.guided_errors[:, None, None]
    is_kept = np.tile(np.arange(len(ells)) < inputs, len(bands.cl))
    left_out = _variances(weights, rows * ~is_kept).reshape(len(bands.cl), -1)
    is_low = (left_out < _LEFT_OUT_VARIANCE).all(axis=0)
    if not (count := int(is_low.cumprod().sum())):
        return None
    chosen = np.arange(len(rows)).reshape(len(bands.cl), -1)[:, :count].ravel()
    kept = _kept_bands(weights, inputs)
    by_band = weights.by_band.reshape(*weights.noise.shape, -1, bands.per_spectrum)
    # What is measured is the ratio to the guide, which barely feels what is left out.
    rows = rows[chosen] * is_kept
    rows = _first(rows / np.sqrt(_variances(weights, rows))[:, None, None], ells, inputs)
    sky = _first(by_band[..., :kept].sum(axis=(2, 3)), ells, inputs)
    noise = _first(weights.noise, ells, inputs) * np.sqrt(survey.split_excess[0])
    lmax = max(int(bands.edges[kept]) - 1, int(ells[inputs - 1]))
    return LowBins(chosen, inputs, rows, lmax, (np.tensordot(rows, sky), np.tensordot(rows, noise)))
