"""The fixed weights of `gls`: D̂ = W (C̃ − Ñ), with W = (PᵀM₀⁻¹P)⁻¹PᵀM₀⁻¹.

The mean is exact, so this is unbiased whatever M₀ is.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gaborcl._errors import InputError
from gaborcl._estimators.results.band_powers import BandPowers, forecast_of, windows_on_dl
from gaborcl._moments.guide import exact_covariance, floored, guide
from gaborcl._moments.kernel import Kernel
from gaborcl._moments.linalg import is_singular, root, solve
from gaborcl._moments.noise import NoiseMoments
from gaborcl._moments.signal import SignalCovariance
from gaborcl._survey.bands import Bands
from gaborcl._survey.fields import autos
from gaborcl._survey.sizes import Sizes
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

    @cached_property
    def guided(self) -> Floats:
        """The covariance of the reported bins according to M₀."""
        return self.guided_covariance(self.reported).sum(axis=0)

    @property
    def guided_errors(self) -> Floats:
        return np.sqrt(self.guided.diagonal())

    def guided_covariance(self, weights: Floats) -> Floats:
        """w M₀ wᵀ of each patch, for weights (sums, patches, data): (patches, sums, sums)."""
        each = weights.transpose(1, 2, 0)
        return each.mT @ blockwise(self.guide, each)

    def forecast(self, covariance: Floats) -> BandPowers:
        noise = np.tensordot(self.reported, self.level)
        # No noise is subtracted from crossed maps.
        maps = 2 if noise.any() and not self.noise.any() else 1
        moments = {"expected": self.expected, "covariance": covariance, "windows": self.windows}
        return forecast_of(self.bands, **moments, noise=noise, maps=maps, dof=self.dof)

    def alone(self, patch: int) -> "Weights":
        """Those of one patch, fitted by itself. They have no `windows`."""
        names = ("response", "by_band", "noise", "level", "guide", "precision")
        own = {name: getattr(self, name)[patch, None] for name in names}
        matrix = least_squares(own["precision"], own["response"])
        return replace(self, matrix=matrix, windows=np.zeros(0), exact=None, **own)


def blockwise(blocks: Floats, columns: Floats) -> Floats:
    """Matrices (patches, spectra, inputs, inputs) times columns (patches, spectra × inputs, k)."""
    return np.asarray(blocks @ columns.reshape(*blocks.shape[:3], -1)).reshape(columns.shape)


def _fisher(precision: Floats, response: Floats) -> Floats:
    return np.tensordot(response, blockwise(precision, response), ((0, 1), (0, 1)))


def least_squares(precision: Floats, response: Floats, sums: Floats | None = None) -> Floats:
    """W, from M₀⁻¹ and P, with the shapes of `Weights`."""
    sums = blockwise(precision, response) if sums is None else sums
    fisher = np.tensordot(sums, response, ((0, 1), (0, 1)))
    return solve(fisher, sums.reshape(-1, len(fisher)).T).reshape(-1, *response.shape[:2])


def inflation(true: Floats, guided: Floats) -> Floats:
    """L such that the `true` covariance is L C Lᵀ, where C is the `guided` one."""
    return root(true) @ root(guided, invert=True)


def make_weights(
    survey: Survey,
    bands: Bands,
    kernel: Kernel,
    signal: SignalCovariance,
    noise: NoiseMoments,
    sums: Floats | None = None,
) -> Weights:
    """The weights of all the patches together, which count as independent. Where the best `sums`
    of the inputs (patches, data, bands) are known, they take the place of M₀⁻¹P.
    """
    count = len(survey.patches)
    covariances = np.array(
        [guide(survey, kernel, signal, noise, p).covariance for p in range(count)]
    )
    response = kernel.summed(bands.shapes, bands.edges)
    usable = (np.einsum("psii->psi", covariances) > 0).all()
    precision = floored(covariances, -1) if usable else 0 * covariances
    if is_singular(_fisher(precision, response)):
        raise InputError(
            f"The inputs (ℓ = {survey.ells[0]} to {survey.ells[-1]}) cannot tell the bins "
            f"(ℓ = {bands.lmin[0]} to {bands.lmax[-1]}) apart. Use fewer, wider bins that end "
            "before the beam does, and let the inputs cover them."
        )
    matrix = least_squares(precision, response, sums)
    level = np.zeros_like(noise.mean)
    level[:, autos(survey.stokes)] = survey.pairing.noise_level(noise.power.swapaxes(0, 1))
    exact = exact_covariance(survey.pairing, kernel, signal, noise)
    reported = matrix[bands.reported]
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


def weights_bytes(sizes: Sizes) -> float:
    return 10 * sizes.block_bytes + 8 * sizes.bands * (6 * sizes.data + sizes.lmax)
