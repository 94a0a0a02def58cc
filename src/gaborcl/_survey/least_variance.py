"""The sum of the channels that keeps the CMB and leaves the least of everything else."""

import numpy as np

from gaborcl._survey.fields import field_of
from gaborcl._survey.survey import Survey
from gaborcl._survey.windows import kernel_width
from gaborcl._types import Floats, Ints

# Keeps the channels' covariance invertible where there is no noise.
_REGULARISER = 1e-12
_FAINTEST_BEAM = 1e-30
# A channel has one weight for a whole bin, which reaches about so many kernel widths above an ℓ.
_BIN_IN_KERNELS = 4.0


def sharpest_beam(survey: Survey) -> Floats:
    """For spins 0 and 2: (2, lmax + 1)."""
    return np.max([channel.beam for channel in survey.channels], axis=0)


class LeastVariance:
    """For one component at the multipoles `ells`, under the sharpest beam.

    `signal` (ℓ,) is the CMB's power. `shapes` is each noise's over its white level, and `slopes` is
    d ln b/dℓ, where b is each beam over the sharpest: both (ℓ, channels).
    """

    def __init__(self, survey: Survey, component: str, ells: Ints) -> None:
        row = field_of(survey.stokes, component).spin_row
        spectrum = survey.spectra.index(2 * component)
        beam = sharpest_beam(survey)[row, :, None]
        beams = np.transpose([channel.beam[row] for channel in survey.channels])
        relative = np.divide(beams, beam, out=np.ones_like(beams), where=beam > 0)
        logarithm = np.log(np.maximum(relative, _FAINTEST_BEAM))
        shapes = [c.noise.power_over_white(survey.lmax)[row, ells] for c in survey.channels]
        self.signal: Floats = survey.cl[spectrum, ells] * beam[ells, 0] ** 2
        self.shapes: Floats = np.transpose(shapes)
        self.slopes: Floats = np.diff(logarithm, axis=0, prepend=logarithm[:1])[ells]
        self._relative = relative[ells]
        foregrounds = survey.foreground_spectra[:, :, spectrum, ells].transpose(2, 0, 1)
        self._foregrounds = foregrounds * beams[ells, :, None] * beams[ells, None, :]
        self._faintest = 1e-6 * survey.cl[spectrum].max()
        reach = _BIN_IN_KERNELS * max(kernel_width(w) for w in {p.window for p in survey.patches})
        self._growth = np.exp(np.clip(-2 * reach * self.slopes, 0, 30))

    def __call__(self, levels: Floats) -> tuple[Floats, Floats]:
        """For the white levels σ²Δ (ℓ, channels) of the first so many channels: their weights
        w ∝ M⁻¹b (ℓ, channels), and the power wᵀMw (ℓ,) of noise and foregrounds that is left.

        In the weights, a wide beam's noise counts as what it grows to within a bin.
        """
        used, identity = slice(levels.shape[1]), np.eye(levels.shape[1])
        foregrounds, relative = self._foregrounds[:, used, used], self._relative[:, used]
        noise = levels * self.shapes[:, used]
        total = noise + np.einsum("lcc->lc", foregrounds)
        noise += _REGULARISER * (total + self._faintest) + 1e-100
        unwanted = foregrounds + (noise * self._growth[:, used])[..., None] * identity
        solved = np.linalg.solve(unwanted, relative[..., None])[..., 0]
        cautious_power = 1 / np.maximum((solved * relative).sum(axis=1), 1e-100)
        weights = solved * cautious_power[:, None]
        left = np.einsum("la,lab,lb->l", weights, foregrounds, weights)
        power = np.maximum(left, 0) + (weights**2 * noise).sum(axis=1)
        # Where no channel sees the sky at all, every weight is zero.
        return weights, np.where(power > 0, power, cautious_power)

    def parts(self, levels: Floats) -> Floats:
        """Each channel's part in the measurement of the CMB (ℓ, channels), which add up to 1.

        Depth beyond the sky's own scatter gains nothing, so that counts as each channel's noise.
        """
        scatter = self.signal[:, None] * self._relative**2
        weights, _ = self(levels + scatter / np.maximum(self.shapes * self._growth, 1e-6))
        parts = np.abs(weights * self._relative)
        return parts / np.maximum(parts.sum(axis=1, keepdims=True), 1e-100)
