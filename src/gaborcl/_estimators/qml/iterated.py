"""`qml` by iteration: the Wiener filter, and then all the steps of `gls`."""

from gaborcl._estimators.gls import Gls
from gaborcl._estimators.interface import Seeds
from gaborcl._estimators.iterated_model import IteratedModel
from gaborcl._estimators.model import Model
from gaborcl._estimators.results.band_powers import Estimates
from gaborcl._estimators.results.fit import GlsFit
from gaborcl._simulation.simulate import Simulator
from gaborcl._types import Floats


class IteratedQml(Gls):
    """Fits maps (channels or their splits, Stokes parameters, pixels, sets), in µK."""

    def __init__(self, model: Model) -> None:
        self._iterated = IteratedModel(model)
        super().__init__(self._iterated)
        self.steps = self._iterated.analyser.steps

    def _spectra(self, maps: Floats) -> Floats:
        spectra = self._iterated.analyser.measured_spectra(maps)
        return spectra.reshape(*spectra.shape[:2], -1)

    def _fit(self, data: Floats) -> GlsFit:
        return super()._fit(self._spectra(data[..., None])[0])

    def estimates(self, data: Floats, seeds: Seeds | None = None) -> Estimates:
        return super().estimates(self._spectra(data), seeds)

    def realisations(
        self, simulator: Simulator, indices: range, *, fixed_sky: bool = False
    ) -> Estimates:
        iterated = self._iterated.simulator(simulator.seed)
        spectra = iterated.pair_spectra(indices, fixed_sky=fixed_sky)
        by_patch = spectra.reshape(*spectra.shape[:2], -1)
        return super().estimates(by_patch, Seeds(simulator.seed, indices))
