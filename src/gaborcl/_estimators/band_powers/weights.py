"""The fixed weights of `gls`: D̂ = W (C̃ − Ñ), with W = (PᵀM₀⁻¹P)⁻¹PᵀM₀⁻¹.

The mean is exact, so this is unbiased whatever M₀ is.
"""

from dataclasses import dataclass

import numpy as np

from gaborcl._errors import InputError
from gaborcl._estimators.results.band_powers import windows_on_dl
from gaborcl._moments.guide import exact_covariance, floored, guide
from gaborcl._moments.kernel import Kernel
from gaborcl._moments.linalg import is_singular, solve
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.signal import SignalCovariance
from gaborcl._survey.bands import Bands, Bins, make_bands
from gaborcl._survey.fields import autos
from gaborcl._survey.pairing import Pairing
from gaborcl._survey.survey import Survey
from gaborcl._types import Floats, Ints


@dataclass(frozen=True)
class Weights:
    """`matrix` is W (bands, patches, spectra × inputs). An axis of data is spectra × inputs.

    `response` is P, and `by_band` the mean C̃ due to each band of the configured sky: (patches,
    data, bands). `noise` is Ñ, and `level` the noise that sets the errors: (patches, data). `guide`
    is M₀ and `precision` its floored inverse: (patches, spectra, inputs, inputs). `windows` are
    those of the reported bins, and `exact` the three parts of their covariance if M is known
    exactly.
    """

    bands: Bands
    ells: Ints
    matrix: Floats
    response: Floats
    by_band: Floats
    noise: Floats
    level: Floats
    guide: Floats
    precision: Floats
    windows: Floats
    exact: Floats | None

    @property
    def signal(self) -> Floats:
        """The mean C̃ of the configured sky: (patches, data)."""
        return self.by_band.sum(axis=-1)

    @property
    def sigma(self) -> Floats:
        """The standard deviation of C̃ according to M₀: (patches, data)."""
        return np.sqrt(np.einsum("psii->psi", self.guide)).reshape(self.noise.shape)

    @property
    def dof(self) -> int:
        return int(self.noise.size - self.bands.count)

    @property
    def reported(self) -> Floats:
        """The rows of W of the reported bins."""
        return self.matrix[self.bands.reported]

    @property
    def expected(self) -> Floats:
        """The mean band powers of the configured sky."""
        return np.tensordot(self.reported, self.signal)

    def powers(self, data: Floats) -> Floats:
        """All the bands (sets, bands), in µK², of C̃ (sets, patches, data)."""
        return np.tensordot(data - self.noise, self.matrix, ((1, 2), (1, 2)))

    def values(self, data: Floats) -> Floats:
        """The reported ones."""
        return self.powers(data)[:, self.bands.reported]

    @property
    def guided_errors(self) -> Floats:
        """The errors of the reported bins according to M₀."""
        return np.sqrt(self.guided_covariance(self.reported).sum(axis=0).diagonal())

    def guided_covariance(self, weights: Floats) -> Floats:
        """w M₀ wᵀ of each patch, for weights (sums, patches, data): (patches, sums, sums)."""
        each = weights.transpose(1, 2, 0)
        return each.mT @ blockwise(self.guide, each)


class GlsReadout:
    """Rows of W (bands, patches, spectra × inputs), as they act on each measured pair's C̃."""

    def __init__(self, pairing: Pairing, rows: Floats) -> None:
        by_spectrum = rows.reshape(*rows.shape[:2], len(pairing.shares), -1)
        by_pair = pairing.shares.T @ by_spectrum
        self.count = len(rows)
        self._rows = by_pair.reshape(*rows.shape[:2], -1).swapaxes(0, 1).astype(np.float32, "C")

    def of_patch(self, patch: int, spectra: Floats) -> Floats:
        return self._rows[patch] @ spectra.reshape(-1, spectra.shape[-1])


def blockwise(blocks: Floats, columns: Floats) -> Floats:
    """Matrices (patches, spectra, inputs, inputs) times columns (patches, spectra × inputs, k)."""
    return np.asarray(blocks @ columns.reshape(*blocks.shape[:3], -1)).reshape(columns.shape)


def make_weights(
    survey: Survey, bins: Bins, kernel: Kernel, signal: SignalCovariance, noise: NoiseMoments
) -> Weights:
    """The weights of all the patches together, which count as independent."""
    bands, count = make_bands(bins, survey.stokes, survey.cl, survey.ells), len(survey.patches)
    covariances = np.array(
        [guide(survey, kernel, signal, noise, p).covariance for p in range(count)]
    )
    response = kernel.summed(bands.shapes, bands.edges)
    usable = (np.einsum("psii->psi", covariances) > 0).all()
    precision = floored(covariances, -1) if usable else 0 * covariances
    solved = blockwise(precision, response)
    fisher = np.tensordot(response, solved, ((0, 1), (0, 1)))
    if is_singular(fisher):
        raise InputError(
            f"The inputs (ℓ = {survey.ells[0]} to {survey.ells[-1]}) cannot tell the bins "
            f"(ℓ = {bands.lmin[0]} to {bands.lmax[-1]}) apart. Use fewer, wider bins that end "
            "before the beam does, and let the inputs cover them."
        )
    matrix = solve(fisher, solved.reshape(-1, bands.count).T).reshape(bands.count, count, -1)
    level = np.zeros_like(noise.mean)
    level[:, autos(survey.stokes)] = survey.pairing.noise_level(noise.power.swapaxes(0, 1))
    exact, reported = (
        exact_covariance(survey.pairing, kernel, signal, noise),
        matrix[bands.reported],
    )
    each = reported.transpose(1, 2, 0)
    if (each * blockwise(covariances, each)).sum(axis=(0, 1)).min() <= 0:
        # Under a steep beam, M₀ can be so rough that it gives a bin a negative variance.
        covariances = floored(covariances)
    omitted = ((0, 0), (0, 0), (0, survey.omitted_multipoles))
    return Weights(
        bands=bands,
        ells=survey.ells,
        matrix=matrix,
        response=response,
        by_band=kernel.summed(survey.cl, bands.edges),
        noise=noise.mean.reshape(count, -1),
        level=level.reshape(count, -1),
        guide=covariances,
        precision=precision,
        windows=windows_on_dl(np.pad(kernel.through(reported), omitted)),
        exact=None if exact is None else reported[:, 0] @ exact @ reported[:, 0].T,
    )
