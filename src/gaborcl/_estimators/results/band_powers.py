"""What every estimator returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gaborcl._survey.bands import Bands, dl_per_cl
from gaborcl._types import Floats, Ints


@dataclass(frozen=True, kw_only=True)
class BandPowers:
    """Band powers D = ℓ(ℓ+1)C_ℓ/2π in µK², free of beam and pixel window.

    Bin b of `spectrum[b]` runs from `lmin[b]` to `lmax[b]` inclusive. `windows` is (bins, spectra ×
    (band limit + 1)): for a sky of spectra D_ℓ the mean of `values` is `windows @ D_ℓ.ravel()`,
    which for the model's own is `expected`. `noise` is the noise's power in each bin. For two
    crossed maps that is the geometric mean of `noise_by_map` (maps, bins), which has the noisier
    first. `chi2` is that of the data about the fit, with `dof` degrees of freedom, and
    `probability` is the chance of a larger one. `chi2_expected` is that of `values` about
    `expected`, if the configured spectra are the true ones.
    """

    lmin: Ints
    lmax: Ints
    values: Floats
    covariance: Floats
    windows: Floats
    expected: Floats
    chi2: float
    dof: int
    probability: float
    converged: bool
    spectrum: Ints = field(default_factory=lambda: np.array(["TT"]))
    noise: Floats = field(default_factory=lambda: np.zeros(1))
    noise_by_map: Floats = field(default_factory=lambda: np.zeros(0))
    chi2_expected: float = np.nan

    def __post_init__(self) -> None:
        for name in ("spectrum", "noise"):
            object.__setattr__(self, name, np.resize(getattr(self, name), np.shape(self.lmin)))
        if not np.size(self.noise_by_map):
            object.__setattr__(self, "noise_by_map", self.noise[None])

    @property
    def errors(self) -> Floats:
        """The standard deviation of each value."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def ell_eff(self) -> Floats:
        """The mean ℓ under each bin's window on its own spectrum."""
        bins = np.arange(len(self.windows))
        spectra = len(set(self.spectrum.tolist()))
        window = self.windows.reshape(len(bins), spectra, -1)[bins, bins * spectra // len(bins)]
        return window @ np.arange(window.shape[1]) / window.sum(axis=1)


def forecast_of(
    bands: Bands,
    *,
    expected: Floats,
    covariance: Floats,
    windows: Floats,
    noise: Floats,
    maps: int,
    dof: int,
) -> BandPowers:
    """The result with no data. Here any two crossed `maps` count as equally noisy."""
    return BandPowers(
        lmin=bands.lmin,
        lmax=bands.lmax,
        spectrum=bands.spectrum,
        values=expected,
        covariance=covariance,
        windows=windows,
        expected=expected,
        noise=noise,
        noise_by_map=np.tile(noise, (maps, 1)),
        chi2=np.nan,
        dof=dof,
        probability=np.nan,
        converged=True,
    )


def windows_on_dl(response: Floats) -> Floats:
    """`BandPowers.windows`, from ∂D_b/∂C_ℓ: (bins, spectra, lmax + 1)."""
    windows = np.zeros_like(response)
    windows[..., 2:] = response[..., 2:] / dl_per_cl(response.shape[-1] - 1)[2:]
    return windows.reshape(len(windows), -1)


@dataclass(frozen=True)
class Estimates:
    """Fits to many data sets: values and errors (sets, bins), and the rest (sets,)."""

    values: Floats
    errors: Floats
    chi2: Floats
    probability: Floats
    converged: Ints

    @classmethod
    def joined(cls, parts: "Sequence[Estimates]") -> "Estimates":
        """The fits of all the parts, one after another."""
        return cls(**{k: np.concatenate([vars(p)[k] for p in parts]) for k in vars(parts[0])})

    def first(self, forecast: BandPowers) -> BandPowers:
        """The first set's values and χ² in the place of a forecast's."""
        return replace(
            forecast,
            values=self.values[0],
            chi2=float(self.chi2[0]),
            probability=float(self.probability[0]),
            converged=bool(self.converged[0]),
        )

    def of_sets(self, sets: slice) -> "Estimates":
        return Estimates(**{name: values[sets] for name, values in vars(self).items()})

    def of_columns(self, columns: slice) -> "Estimates":
        """With only some of the bins, or of the parameters that follow them."""
        return replace(self, values=self.values[:, columns], errors=self.errors[:, columns])


@dataclass(frozen=True)
class PatchEstimates:
    """Each patch fitted alone, as values and errors (patches, bins) and convergence (patches,), and
    the plain average of those fits with its errors.

    `scatter` (patches, bins) is each patch's error if the spectrum of all is the true one.
    """

    values: Floats
    errors: Floats
    converged: Ints
    scatter: Floats
    average: Floats
    average_errors: Floats
