"""The band powers between the differences of one channel's splits, and between simulations of them.

No sky enters either, so they can be shown while the spectra are blind.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaborcl._estimators.band_powers.pair_weights import PairWeights
from gaborcl._moments.between_maps import Coefficients, powers_between
from gaborcl._simulation.random import COVARIANCE_SEED, Stream, generator
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.fields import autos, geometric_means
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.splits import Splits
from gaborcl._types import Floats

NOISE_MAPS, DRAWS = 64, 4000
_DRAWS_AT_ONCE = 250


class _Readout:
    """A channel's own band powers, and then plain sums over each bin's inputs. The sums take only
    the positive weights, over the noise, so that a power is never negative. That of the noise is 1.
    """

    def __init__(self, pair_weights: PairWeights, channel: int) -> None:
        assert pair_weights.split_noise is not None
        pairing, bins = pair_weights.pair_bands.pairing, pair_weights.bias.shape[1]
        run, patches = pairing.runs[channel, channel], len(pair_weights.own_matrix)
        noise = pair_weights.split_noise[:, run]
        spectra, inputs = noise.shape[1:]
        matrix = pair_weights.own_matrix.reshape(patches, spectra, bins, spectra, inputs)
        self.powers = matrix * pair_weights.scale[run].swapaxes(0, 1)
        level = geometric_means(pairing.stokes, noise[:, autos(pairing.stokes)], axis=1)
        sums = matrix.clip(min=0) * np.eye(spectra)[:, None, :, None]
        sums /= np.einsum("psbti,pti->sb", sums, level)[..., None, None]
        self.noise, self.count = noise, 2 * spectra * bins
        self._rows = np.stack([self.powers, sums], axis=1).reshape(patches, self.count, -1)

    def of_patch(self, patch: int, spectra: Floats) -> Floats:
        return self._rows[patch] @ spectra.reshape(-1, spectra.shape[-1])


@dataclass(frozen=True)
class Differences:
    """`measured` (2, spectra, bins, splits, splits) are between each two splits, less their mean:
    as band powers in µK², and then as sums in which the noise of that mean is 1. `simulated` is the
    same between maps of that noise. `configured` (spectra, bins) is the configured noise's power.
    """

    stokes: str
    splits: Splits
    measured: Floats
    simulated: Floats
    configured: Floats

    @classmethod
    def of(
        cls, simulator: Simulator, pair_weights: PairWeights, channel: int, maps: Floats
    ) -> "Differences":
        """For a channel's `maps` (splits, Stokes parameters, pixels), in µK."""
        survey, coefficients = simulator.survey, Coefficients(simulator.analyser)
        splits, readout = survey.channels[channel].splits, _Readout(pair_weights, channel)
        assert splits is not None
        assert splits.configured is not None

        def between(chunks: list[Floats]) -> Floats:
            powers = powers_between(Pairing(survey.stokes), coefficients.ends, chunks, readout)
            return powers.reshape(2, len(survey.spectra), -1, *powers.shape[1:]).astype(float)

        def analysed(noises: Floats) -> Floats:
            return coefficients.of(noises[None].astype(simulator.dtype, copy=False), channel)

        differences = np.moveaxis(maps - np.tensordot(splits.weights, maps, 1), 0, -1)
        simulated = [
            analysed(
                simulator.noise_with_control(channel, columns, Stream.NULL_NOISE)[0][..., filled]
            )
            for columns, filled in simulator.chunks(range(NOISE_MAPS))
        ]
        configured = readout.noise * geometric_means(survey.stokes, splits.configured)
        powers = np.einsum("psbti,pti->sb", readout.powers, configured)
        return cls(
            survey.stokes, splits, between([analysed(differences)]), between(simulated), powers
        )

    @cached_property
    def _mixtures(self) -> Floats:
        """Each takes the simulated maps to splits that are independent: (draws, maps, splits)."""
        rng = generator(COVARIANCE_SEED, Stream.NULL_MIXTURES, 0)
        normals = rng.normal(size=(DRAWS, self.simulated.shape[-1], len(self.splits)))
        return np.linalg.qr(normals).Q * np.sqrt(self.splits.variances)

    def forms(self, forms: Floats, *, as_sums: bool) -> Floats:
        """Σ F_jk D(t_j, t_k) for `forms` F (forms, splits, splits) whose rows sum to zero: of the
        maps, and then of each draw (1 + draws, forms, spectra, bins).
        """
        simulated = self.simulated[int(as_sums)].astype(np.float32)
        found = [np.einsum("fjk,sbjk->fsb", forms, self.measured[int(as_sums)])[None]]
        for mixtures in np.split(self._mixtures.astype(np.float32), DRAWS // _DRAWS_AT_ONCE):
            half = np.tensordot(mixtures, simulated, (1, 2))
            between = half.reshape(len(half), -1, half.shape[-1]) @ mixtures
            between = between.reshape(*half.shape[:-1], -1)
            found.append(np.einsum("fjk,djsbk->dfsb", forms, between, optimize=True))
        return np.concatenate(found)

    def noise(self) -> tuple[Floats, Floats]:
        """The noise of the splits' mean, and its error: each (spectra, bins), in µK²."""
        found = self.forms(self.splits.noise_form[None], as_sums=False)[:, 0]
        return found[0], found[1:].std(axis=0)
