"""What a Gaussian source does: it draws maps, and it gives their mean pseudo-spectra.

It does both through two helpers that the library hands it, so it needs to know nothing of patches,
windows or transforms.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from gaborcl._sphere.transform import Transform
from gaborcl._survey.fields import Field
from gaborcl._types import Floats

# The generator of each map in a chunk. None stands for a place that is left empty.
Generators = Sequence[np.random.Generator | None]


class Canvas(Protocol):
    """The survey's pixels, on which a source draws. Maps are (Stokes parameters, pixels, sets)."""

    @property
    def fields(self) -> tuple[Field, ...]: ...

    @property
    def dtype(self) -> Any: ...

    @property
    def transform(self) -> Transform:
        """Of the survey's pixels. It has their `areas` and the whole `rings` that they touch, and
        `inside` picks them from a map on those rings.
        """

    def white(self, generators: Generators) -> Floats:
        """Maps whose pixels are independent, with unit variance."""

    def isotropic(self, spectra: Floats, generators: Generators) -> Floats:
        """Maps of a field whose T, E and B are independent, with C_ℓ (T E B, lmax + 1)."""


class Response(Protocol):
    """The mean C̃ (spectra, inputs) that one patch measures of each basic kind of map."""

    @property
    def fields(self) -> tuple[Field, ...]: ...

    @property
    def areas(self) -> Floats:
        """Δ of the survey's pixels."""

    def to_white(self, variance: Floats) -> Floats:
        """Of independent pixels, whose `variance` is as a noise's."""

    def to_isotropic(self, cl: Floats, envelope: Floats | None = None) -> Floats:
        """Of a field of spectra `cl` (spectra, lmax + 1), times a map (fields, survey's pixels)."""


@dataclass(frozen=True, kw_only=True)
class NoiseSource(ABC):
    """One channel's noise. A kind of noise is a subclass, with its parameters as fields.

    `variance` is the white level in µK² on the survey's pixels: those of the rows II, QQ, QU and UU
    that the survey has. The survey's builder fills it in, and the weights are chosen by it. A
    channel whose `variance` is all zero has no noise, so `draw` is not called for it.
    """

    variance: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    # Whether pixels are independent, as `qml` and the exact covariance of a disc need.
    is_white: ClassVar[bool] = False

    @abstractmethod
    def draw(self, canvas: Canvas, generators: Generators) -> Floats:
        """Maps in µK: (1, Stokes parameters, pixels, sets)."""

    def mean(self, response: Response) -> Floats:
        """⟨C̃⟩ in µK²: (1, 1, spectra, inputs). A kind with no formula needs simulations."""
        raise NotImplementedError(f"{type(self).__name__} needs noise simulations.")

    @property
    def has_formula(self) -> bool:
        return type(self).mean is not NoiseSource.mean

    def power_over_white(self, lmax: int) -> Floats:
        """Roughly N_ℓ over the white level, for spins 0 and 2: (2, lmax + 1). It guides weights."""
        return np.ones((2, lmax + 1))

    def up_to(self, lmax: int) -> Self:
        """The same noise under a lower band limit."""
        return self

    def with_variance(self, variance: Floats) -> Self:
        return replace(self, variance=variance)
