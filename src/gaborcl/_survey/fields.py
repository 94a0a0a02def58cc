"""Fields on the sky, and the spectra that pair their components."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from gaborcl._types import Complexes, Floats

Stokes = Literal["I", "QU", "IQU"]
SPECTRA: dict[str, tuple[str, ...]] = {
    "I": ("TT",),
    "QU": ("EE", "BB", "EB"),
    "IQU": ("TT", "TE", "EE", "BB", "TB", "EB"),
}
COMPONENTS = {"I": "T", "QU": "EB", "IQU": "TEB"}
# A field's coefficients are Σ PHASE[X]·X over its components: Q + iU has −(E + iB).
PHASE: dict[str, complex] = {"T": 1, "E": -1, "B": -1j}


@dataclass(frozen=True)
class Field:
    """Temperature, or polarisation. It is field `index` of its survey, and has the `rows` of a map
    and of a list of components, and the `noise_rows` of a variance: II, or QQ, QU and UU.
    """

    index: int
    spin: int
    components: str
    rows: slice
    noise_rows: slice

    @property
    def parts(self) -> int:
        return len(self.components)

    @property
    def spin_row(self) -> int:
        """Its row in what is given for spins 0 and 2, such as a beam."""
        return self.spin // 2

    def joined(self, maps: Floats) -> Complexes:
        """I, or Q + iU, of maps (Stokes parameters, ...)."""
        parameters = maps[self.rows]
        return parameters[0] + 1j * parameters[1] if self.spin else parameters[0]

    def split(self, values: Complexes) -> Floats:
        """The inverse of `joined`: (parts, ...)."""
        return np.array([values.real, values.imag]) if self.spin else values.real[None]

    def variance(self, noise: Floats) -> Floats:
        """II, or (QQ + UU)/2, of a channel's noise."""
        return noise[self.noise_rows][::2].mean(axis=0)

    def covariance(self, noise: Floats) -> Floats:
        """Each pixel's matrix N of a channel's noise: (pixels, parts, parts)."""
        rows = noise[self.noise_rows]
        return np.moveaxis(rows[[[0, 1], [1, 2]]] if self.spin else rows[None], -1, 0)


def fields(stokes: str) -> tuple[Field, ...]:
    """The fields of a map."""
    found = [Field(0, 0, "T", slice(0, 1), slice(0, 1))] if "I" in stokes else []
    if "Q" in stokes:
        k = len(found)
        found.append(Field(k, 2, "EB", slice(k, k + 2), slice(k, k + 3)))
    return tuple(found)


def fields_of_noise(variance: Floats) -> tuple[Field, ...]:
    """The fields whose `noise_rows` make up a variance (rows, pixels)."""
    each = (fields(stokes) for stokes in SPECTRA)
    return next(found for found in each if found[-1].noise_rows.stop == len(variance))


def stokes_of(present: tuple[Field, ...]) -> str:
    """The inverse of `fields`."""
    return "".join("QU" if field.spin else "I" for field in present)


def field_of(stokes: str, component: str) -> Field:
    return next(field for field in fields(stokes) if component in field.components)


def spin_rows(stokes: str) -> list[int]:
    """The `spin_row` of each component."""
    return [field.spin_row for field in fields(stokes) for _ in field.components]


def pairs(stokes: str) -> list[tuple[int, int]]:
    """Each spectrum as two indices into the components."""
    index = COMPONENTS[stokes].index
    return [(index(name[0]), index(name[1])) for name in SPECTRA[stokes]]


def autos(stokes: str) -> list[int]:
    """For each component, the index of its own spectrum."""
    return [SPECTRA[stokes].index(2 * component) for component in COMPONENTS[stokes]]


def wick_products(stokes: str) -> Floats:
    """For each spectrum AB, how many times Wick's formula has S_AA S_BB in its variance."""
    return np.array([2.0 if a == b else 1.0 for a, b in pairs(stokes)])


def links(stokes: str) -> list[tuple[int, int]]:
    """Each pseudo-spectrum with each spectrum of the sky that can reach it."""
    spectra = list(enumerate(SPECTRA[stokes]))
    return [(i, j) for i, a in spectra for j, b in spectra if a.count("T") == b.count("T")]


def as_matrix(stokes: str, spectra: Floats) -> Floats:
    """Values (spectra, ...) as a symmetric matrix (components, components, ...)."""
    size = len(COMPONENTS[stokes])
    matrix = np.zeros((size, size, *spectra.shape[1:]), spectra.dtype)
    for (a, b), values in zip(pairs(stokes), spectra, strict=True):
        matrix[a, b] = matrix[b, a] = values
    return matrix


def geometric_means(stokes: str, values: Floats, axis: int = 0) -> Floats:
    """√(x_A x_B) for each spectrum AB, of values whose `axis` runs over the components."""
    first, second = (np.take(values, index, axis) for index in zip(*pairs(stokes), strict=True))
    return np.sqrt(first * second)
