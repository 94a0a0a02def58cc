"""The Wiener filter by a fixed number of fixed steps, which make it one linear analysis.

With Y the synthesis, S the prior's power and G the `Precision`, the filter is

    (1 + S^½ Yᵀ G R Y S^½) x = S^½ Yᵀ G t.

Each multipole is scaled so that the matrix is 1 for a whole sky at the typical noise. The steps
are those of conjugate gradients, with coefficients that a few simulated skies have chosen.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gaborcl._analysis.analyser import Analyser
from gaborcl._analysis.basis import MAX_BAND_BYTES, Basis, make_basis, plan_synthesis
from gaborcl._estimators.qml.precision import Precision
from gaborcl._estimators.qml.prior import Prior
from gaborcl._simulation.simulate import chunk_size
from gaborcl._simulation.synthesis import Synthesis, make_synthesis
from gaborcl._survey.sizes import Sizes
from gaborcl._survey.stand_ins import with_band_limit
from gaborcl._survey.survey import Survey
from gaborcl._types import Complexes, Floats


@dataclass(frozen=True)
class Steps:
    """Step k moves by `lengths[k]` along its direction, of which the next keeps `turns[k]`. With
    further steps, no error is likely to fall by more than the fraction `left`.
    """

    lengths: Floats
    turns: Floats
    left: float


class Wiener:
    """One channel's equation A u = b, for coefficients (T E B, modes, sets)."""

    def __init__(self, synthesis: Synthesis, precision: Precision, prior: Prior) -> None:
        self.synthesis, self.precision = synthesis, precision

        def by_mode(values: Floats) -> Floats:
            return values.astype(np.float32)[:, synthesis.ell, None]

        noise, total = prior.total - prior.power, prior.total
        self._of_prior = by_mode(noise / total)
        self._to_sky = by_mode(np.sqrt(prior.power * noise / total))
        least = np.maximum(prior.power, np.finfo(float).tiny)
        self._to_inputs = np.sqrt(noise * total / least)[:, prior.ells].astype(np.float32)
        self._places = synthesis.places(prior.ells)

    def source(self, maps: Floats) -> Complexes:
        """b of maps (Stokes parameters, pixels, sets)."""
        return _scaled(self._to_sky, self.synthesis.transposed(self.precision.of_map(maps)))

    def times(self, u: Complexes) -> Complexes:
        """A u."""
        skies = self.synthesis.maps(_scaled(self._to_sky, u))
        product = self.synthesis.transposed(self.precision.of_sky(skies))
        real = product.view(np.float32)
        real *= self._to_sky
        real += self._of_prior * u.view(np.float32)
        return product

    def at_inputs(self, u: Complexes) -> Complexes:
        """(S + N) S^−½ x, which on a whole sky are the map's own a_ℓm: (T E B, m, inputs, sets)."""
        factors = self._to_inputs[:, None] * (self._places >= 0)
        return _scaled(factors[..., None], u.take(self._places, axis=1))

    def solved(self, maps: Floats, steps: Steps) -> Complexes:
        """u after the steps."""
        residual = self.source(maps)
        direction, u = residual.copy(), float(steps.lengths[0]) * residual
        each = zip(
            steps.lengths.tolist(), steps.turns.tolist(), steps.lengths[1:].tolist(), strict=False
        )
        for length, turn, next_length in each:
            product = self.times(direction)
            product *= length
            residual -= product
            direction *= turn
            direction += residual
            u += np.multiply(direction, next_length, out=product)
        return u


def _scaled(factors: Floats, values: Complexes) -> Complexes:
    return (factors * values.view(np.float32)).view(np.complex64)


def wiener_filters(survey: Survey, prior: Prior) -> dict[int | None, Wiener]:
    """One for each `Channel.filter`."""
    limited = with_band_limit(survey, prior.lmax)
    synthesis = make_synthesis(limited, make_basis(limited, plan=plan_synthesis(limited)))
    first_with = {channel.filter: channel for channel in reversed(survey.channels)}
    return {
        number: Wiener(synthesis, Precision(survey, channel, prior), prior)
        for number, channel in first_with.items()
    }


class WienerAnalyser(Analyser):
    """It filters the maps of the `plain` survey, with each channel's `steps`. Its own `survey` is
    the prior's stand-in.
    """

    def __init__(self, plain: Survey, prior: Prior, steps: tuple[Steps, ...]) -> None:
        grid = plan_synthesis(with_band_limit(plain, prior.lmax)).grid
        super().__init__(prior.stand_in(plain), Basis(grid))
        self._plain, self._prior, self._steps = plain, prior, steps
        self.steps = max(len(own.lengths) for own in steps)

    @cached_property
    def _filters(self) -> dict[int | None, Wiener]:
        return wiener_filters(self._plain, self._prior)

    def prepare(self) -> None:
        _ = self._filters

    def alms(self, maps: Floats, first: int = 0) -> Iterator[Complexes]:
        found = []
        for number, own in enumerate(maps.astype(np.float32, copy=False), first):
            wiener = self._filters[self.survey.channels[number].filter]
            found.append(wiener.at_inputs(wiener.solved(own, self._steps[number])))
        yield np.concatenate(found)


def wiener_bytes(sizes: Sizes) -> float:
    """The tables of the synthesis, and the vectors of one chunk of maps."""
    modes = sizes.parameters * sizes.lmax * min(sizes.lmax, 2 * sizes.orders) / 2
    tables = min(6 * modes * sizes.rings, MAX_BAND_BYTES)
    return tables + chunk_size(sizes.values, sizes.channels) * 40 * modes
