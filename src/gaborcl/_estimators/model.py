"""Every stage from a survey to its estimators, in one process. The workflow runs each as a rule."""

from dataclasses import dataclass

import numpy as np

from gaborcl._estimators.average.fit import Covariance
from gaborcl._estimators.band_powers.weights import Weights, make_weights
from gaborcl._estimators.covariance.probes import covariance_stream, make_covariance
from gaborcl._moments.guide import exact_covariance
from gaborcl._moments.kernel import Kernel, make_kernel
from gaborcl._moments.noise import NoiseMoments, analytic_noise
from gaborcl._moments.probe_stream import ACCURACY, STREAMS
from gaborcl._moments.signal import SignalCovariance, signal_covariance
from gaborcl._moments.simulated_noise import simulate_noise, simulated_noise
from gaborcl._simulation.simulate import Simulator
from gaborcl._survey.bands import Bins
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats


@dataclass(frozen=True)
class PseudoModel:
    """All that is known of a survey's pseudo-spectra before any pair of maps is drawn."""

    kernel: Kernel
    signal: SignalCovariance
    noise: NoiseMoments
    weights: Weights

    def input_covariance(self, pairing: Pairing, patch: int) -> Floats:
        """M of one patch (data, data): exact if it can be, and else M₀ within each spectrum."""
        exact = exact_covariance(pairing, self.kernel, self.signal, self.noise)
        if exact is not None:
            return exact.sum(axis=0)
        blocks = self.weights.guide[patch]
        whole = np.einsum("st,sij->sitj", np.eye(len(blocks)), blocks)
        return whole.reshape(-1, self.weights.noise.shape[1])


def pseudo_model(
    survey: Survey,
    bins: Bins,
    simulated: tuple[Simulator, int] | None = None,
    *,
    keep_maps: bool = False,
) -> PseudoModel:
    """With analytic noise, or with that of a number of a simulator's noise maps."""
    kernel, signal = make_kernel(survey), signal_covariance(survey)
    if simulated is None:
        noise = analytic_noise(survey, signal)
    else:
        noise = simulated_noise(
            survey, [simulate_noise(simulated[0], range(simulated[1]), keep_maps=keep_maps)]
        )
    return PseudoModel(kernel, signal, noise, make_weights(survey, bins, kernel, signal, noise))


def true_covariance(
    simulator: Simulator,
    model: PseudoModel,
    *,
    independent: bool = False,
    accuracy: float = ACCURACY,
) -> Covariance:
    """The covariance of the `gls` band powers, from every stream."""
    weights, noise = model.weights, model.noise
    streams = [
        covariance_stream(simulator, weights, noise, n, independent=independent, accuracy=accuracy)
        for n in range(STREAMS)
    ]
    return make_covariance(weights, streams)


def widens_likelihood(survey: Survey, *, independent: bool) -> bool:
    """Whether the paper's errors miss something that the covariance of `gls` can supply."""
    return (
        survey.masked or len(survey.templates) > 0 or (len(survey.patches) > 1 and not independent)
    )
