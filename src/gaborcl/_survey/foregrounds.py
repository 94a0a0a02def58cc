"""Gaussian foregrounds: their parameters, and their spectra between every two channels.

Between channels a and b, with f a component's brightness and λ = ∂ln f/∂index,

    D^ab = Σ_c f_c^a f_c^b D_c exp(v_c (λ_c^a + λ_c^b)²/2)
           + ε (f_1^a f_2^b + f_2^a f_1^b) √(D_1 D_2).

D_c = amplitude (ℓ/80)^slope, v_c is the variance of the index over the sky, and the correlation ε
joins the first two components in TT, EE and BB only.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gaborcl._errors import InputError
from gaborcl._survey.bands import dl_per_cl
from gaborcl._survey.fields import SPECTRA, autos, pairs
from gaborcl._survey.seds import Passband, Sed, brightness
from gaborcl._types import Floats

__all__ = ["Foreground", "Foregrounds", "Passband", "Terms", "as_components", "power_laws"]

PIVOT_ELL = 80
# The widths of the priors that the user does not name, by the kind of parameter. The finite ones
# are far wider than the sky's known range. They only keep a faint component's shape in bounds.
_DEFAULT_WIDTHS = {
    "amplitude": np.inf,
    "slope": 1.0,
    "index": 1.0,
    "correlation": 0.5,
    "kelvin": 0.0,
    "index_variance": 0.0,
}
_ROUNDING = 1e-9

Named = tuple[tuple[str, float], ...]


@dataclass(frozen=True)
class Foreground:
    """One component. `amplitudes` are D at ℓ = 80 and the pivot, in thermodynamic µK², by spectrum.

    Any spectrum may have one, and it needs a slope too. A spectrum without one is zero and is not
    fitted. Spectra that the maps do not have are ignored, as is a power law's `kelvin`.
    """

    name: str
    sed: Sed
    pivot_ghz: float
    index: float
    kelvin: float | None
    index_variance: float
    amplitudes: Named
    slopes: Named

    def __post_init__(self) -> None:
        key = f"The foreground {self.name}"
        if unknown := set(dict(self.amplitudes)) - set(SPECTRA["IQU"]):
            known = ", ".join(SPECTRA["IQU"])
            raise InputError(f"{key} has an amplitude for {min(unknown)}. Choose from {known}.")
        if missing := set(dict(self.amplitudes)) - set(dict(self.slopes)):
            raise InputError(f"{key} has an amplitude for {min(missing)} but no slope. Give one.")
        if self.sed == "greybody" and self.kelvin is None:
            raise InputError(f"{key} is a greybody. Give its temperature as kelvin.")

    def parameters(self, stokes: str) -> dict[str, float]:
        """Its parameters' values, by their full names."""
        amplitudes, slopes = dict(self.amplitudes), dict(self.slopes)
        seen = [name for name in SPECTRA[stokes] if name in amplitudes]
        if not seen:
            raise InputError(
                f"The foreground {self.name} has no amplitude for a spectrum of {stokes} maps "
                f"({', '.join(SPECTRA[stokes])}). Give it one, or remove it."
            )
        found = {f"amplitude.{name}": amplitudes[name] for name in seen}
        found |= {f"slope.{name}": slopes[name] for name in seen}
        found["index"] = self.index
        if self.sed == "greybody" and self.kelvin is not None:
            found["kelvin"] = self.kelvin
        found["index_variance"] = self.index_variance
        return {f"{self.name}.{key}": value for key, value in found.items()}

    def with_values(self, values: dict[str, float]) -> "Foreground":
        """With those of its parameters that `values` names."""

        def by_spectrum(kind: str, old: Named) -> Named:
            return tuple((s, values.get(f"{self.name}.{kind}.{s}", value)) for s, value in old)

        return replace(
            self,
            index=values.get(f"{self.name}.index", self.index),
            kelvin=values.get(f"{self.name}.kelvin", self.kelvin),
            index_variance=values.get(f"{self.name}.index_variance", self.index_variance),
            amplitudes=by_spectrum("amplitude", self.amplitudes),
            slopes=by_spectrum("slope", self.slopes),
        )


def kind_of(parameter: str) -> str:
    """Such as "slope" for dust.slope.BB."""
    return parameter.split(".")[1] if "." in parameter else parameter


class Terms(NamedTuple):
    """D^ab = Σ mixing^ab amplitude (ℓ/80)^slope, over the components and then their correlation.

    `mixing` is (..., terms, channels, channels), and the others are (..., terms, spectra).
    """

    mixing: Floats
    amplitudes: Floats
    slopes: Floats


def power_laws(slopes: Floats, lmax: int) -> Floats:
    """The C_ℓ (..., lmax + 1) of D_ℓ = (ℓ/80)^slope, which is zero below ℓ = 2."""
    cl = np.zeros((*slopes.shape, lmax + 1))
    logs = np.log(np.arange(2, lmax + 1) / PIVOT_ELL)
    cl[..., 2:] = np.exp(slopes[..., None] * logs) / dl_per_cl(lmax)[2:]
    return cl


def as_components(stokes: str, spectra: Floats) -> Floats:
    """Spectra (channels, channels, spectra, ...) as a matrix (components, components, ...)."""
    channels = len(spectra)
    size = len(stokes)
    rest = spectra.shape[3:]
    matrix = np.zeros((channels, size, channels, size, *rest))
    for s, (x, y) in enumerate(pairs(stokes)):
        matrix[:, x, :, y] = spectra[:, :, s]
        matrix[:, y, :, x] = spectra[:, :, s].swapaxes(0, 1)
    return matrix.reshape(channels * size, channels * size, *rest)


@dataclass(frozen=True)
class Foregrounds:
    """`priors` are the widths of Gaussians, by parameter: 0 fixes one, and inf frees it."""

    components: tuple[Foreground, ...] = ()
    correlation: float = 0.0
    priors: Named = ()

    def _correlated(self, stokes: str) -> bool:
        """Whether there are two first components, and they share TT, EE or BB."""
        shared = {SPECTRA[stokes][s] for s in autos(stokes)}
        for component in self.components[:2]:
            shared &= set(dict(component.amplitudes))
        return len(self.components) > 1 and bool(shared)

    def _parameters(self, stokes: str) -> dict[str, float]:
        found: dict[str, float] = {}
        for component in self.components:
            found |= component.parameters(stokes)
        if self._correlated(stokes):
            found["correlation"] = self.correlation
        return found

    def names(self, stokes: str) -> tuple[str, ...]:
        """Every parameter, fixed or not."""
        return _names(self, stokes)

    def values(self, stokes: str) -> Floats:
        return np.array(list(self._parameters(stokes).values()), float)

    def widths(self, stokes: str) -> Floats:
        """Each parameter's prior. Those that are not named have the default of their kind."""
        names, priors = self.names(stokes), dict(self.priors)
        if unknown := [name for name in priors if name not in names]:
            raise InputError(
                f"foregrounds.priors names {unknown[0]}, which is no parameter. "
                + (f"Choose from {', '.join(names)}." if names else "Remove it.")
            )
        return np.array([priors.get(name, _DEFAULT_WIDTHS[kind_of(name)]) for name in names], float)

    def check(self, stokes: str) -> None:
        """Refuse a prior or a correlation that acts on nothing."""
        self.widths(stokes)
        if self.correlation and not self._correlated(stokes):
            raise InputError(
                "foregrounds.correlation joins the first two components, but there are no two "
                "that share TT, EE or BB. Remove it."
            )

    def with_values(self, stokes: str, values: Floats) -> "Foregrounds":
        """With other values (parameters,), in the order of `names`."""
        named = dict(zip(self.names(stokes), map(float, values), strict=True))
        components = tuple(component.with_values(named) for component in self.components)
        return Foregrounds(components, named.get("correlation", self.correlation), self.priors)

    def part_names(self, stokes: str) -> tuple[str, ...]:
        """The components, and then "correlation" if that is a parameter."""
        names = tuple(component.name for component in self.components)
        return (*names, "correlation") if self._correlated(stokes) else names

    def seds(
        self, stokes: str, passbands: Sequence[Passband], values: Floats
    ) -> tuple[Floats, Floats]:
        """f and λ (..., components, channels), at values (..., parameters)."""
        named = dict(zip(self.names(stokes), np.moveaxis(values, -1, 0), strict=True))
        shape = (*values.shape[:-1], len(self.components), len(passbands))
        seds, levers = np.zeros((2, *shape), values.dtype)
        for c, component in enumerate(self.components):
            index = np.asarray(named[f"{component.name}.index"])
            kelvin = np.asarray(named.get(f"{component.name}.kelvin", np.nan))
            for a, passband in enumerate(passbands):
                seen = brightness(component.sed, passband, component.pivot_ghz, index, kelvin)
                seds[..., c, a], levers[..., c, a] = seen
        return seds, levers

    def by_component(self, stokes: str, values: Floats, key: str) -> Floats:
        """Each component's parameter `key`, such as "slope.BB", or 0 if it has none: (...,
        components) of values (..., parameters).
        """
        names = self.names(stokes)
        found = np.zeros((*values.shape[:-1], len(self.components)), values.dtype)
        for c, component in enumerate(self.components):
            if (name := f"{component.name}.{key}") in names:
                found[..., c] = values[..., names.index(name)]
        return found

    def by_spectrum(self, stokes: str, values: Floats, kind: str) -> Floats:
        """The amplitudes or the slopes: (..., components, spectra)."""
        each = [self.by_component(stokes, values, f"{kind}.{name}") for name in SPECTRA[stokes]]
        return np.stack(each, axis=-1)

    def cl(self, stokes: str, values: Floats, lmax: int) -> Floats:
        """Each component's C_ℓ at its pivot, in µK²: (..., components, spectra, lmax + 1)."""
        amplitudes = self.by_spectrum(stokes, values, "amplitude")
        slopes = self.by_spectrum(stokes, values, "slope")
        return amplitudes[..., None] * power_laws(slopes, lmax)

    def terms(
        self,
        stokes: str,
        passbands: Sequence[Passband],
        values: Floats,
        uncertainty: Floats | None = None,
        scaling: Floats | float = 1.0,
    ) -> Terms:
        """The model at values (..., parameters). They may be complex, to take derivatives.

        A fit may take an amplitude A through zero, where √A has no derivative. So the correlation
        takes √(A² + σ²) for A, where σ is its `uncertainty` (..., parameters). Each f is
        multiplied by its `scaling` (..., components, channels).
        """
        seds, levers = self.seds(stokes, passbands, values)
        seds = seds * scaling
        variances = self.by_component(stokes, values, "index_variance")[..., None, None]
        decorrelation = np.exp(variances * (levers[..., :, None] + levers[..., None, :]) ** 2 / 2)
        mixing = seds[..., :, None] * seds[..., None, :] * decorrelation
        amplitudes = self.by_spectrum(stokes, values, "amplitude")
        slopes = self.by_spectrum(stokes, values, "slope")
        if not self._correlated(stokes):
            return Terms(mixing, amplitudes, slopes)

        one_way = seds[..., :1, :, None] * seds[..., 1:2, None, :]
        correlation = values[..., -1, None, None, None]
        squares = amplitudes**2
        if uncertainty is not None:
            squares = squares + self.by_spectrum(stokes, uncertainty, "amplitude") ** 2
        product = squares[..., :1, :] * squares[..., 1:2, :]
        joined = np.isin(np.arange(product.shape[-1]), autos(stokes)) & (product.real > 0)
        return Terms(
            np.concatenate([mixing, correlation * (one_way + one_way.mT)], axis=-3),
            np.concatenate([amplitudes, np.where(joined, product, 0) ** 0.25], axis=-2),
            np.concatenate([slopes, slopes[..., :2, :].mean(axis=-2, keepdims=True)], axis=-2),
        )

    def parts(self, stokes: str, passbands: Sequence[Passband], lmax: int) -> Floats:
        """C_ℓ in µK² for `part_names`: (parts, channels, channels, spectra, lmax + 1)."""
        mixing, amplitudes, slopes = self.terms(stokes, passbands, self.values(stokes))
        cl = amplitudes[..., None] * power_laws(slopes, lmax)
        return mixing[..., None, None] * cl[:, None, None]

    def spectra(self, stokes: str, passbands: Sequence[Passband], lmax: int) -> Floats:
        """C_ℓ in µK²: (channels, channels, spectra, lmax + 1). Values that no sky has are refused.

        Fitted values may be such, so sum their `parts`.
        """
        with np.errstate(over="ignore", invalid="ignore"):
            parts = self.parts(stokes, passbands, lmax)
        for component, part in zip(self.components, parts, strict=False):
            if (ell := _first_impossible(stokes, part)) is not None:
                raise InputError(
                    f"No sky has the spectra of the foreground {component.name} at ℓ = {ell}. They "
                    "must be finite, with TT, EE, BB and index_variance at least 0, and with "
                    "TE² ≤ TT·EE at every ℓ (likewise TB and EB)."
                )
        total = np.asarray(parts.sum(axis=0))
        if (ell := _first_impossible(stokes, total)) is not None:
            raise InputError(
                f"No sky has these foregrounds with a correlation of {self.correlation:g}, at "
                f"ℓ = {ell}. Bring foregrounds.correlation nearer to 0."
            )
        return total


@lru_cache(maxsize=16)
def _names(foregrounds: Foregrounds, stokes: str) -> tuple[str, ...]:
    """Kept, since a fit asks at every step."""
    return tuple(foregrounds._parameters(stokes))


def _first_impossible(stokes: str, spectra: Floats) -> int | None:
    """The lowest ℓ at which the spectra are not a covariance, if there is one."""
    matrices = np.moveaxis(as_components(stokes, spectra), -1, 0)
    bad = ~np.isfinite(matrices).all(axis=(1, 2))
    if not bad.any():
        scale = np.sqrt(np.abs(np.einsum("lii->li", matrices)))
        empty = scale == 0
        scale[empty] = 1
        lowest = np.linalg.eigvalsh(matrices / scale[:, :, None] / scale[:, None, :])[:, 0]
        bad = (lowest < -_ROUNDING) | (empty & matrices.any(axis=2)).any(axis=1)
    return int(bad.argmax()) if bad.any() else None
