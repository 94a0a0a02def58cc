"""Whether an observation matrix goes with a channel's noise."""

import numpy as np

from gaborcl._errors import InputError
from gaborcl._survey.fields import Field, fields
from gaborcl._survey.filters.matrix import FilterMatrix
from gaborcl._types import Floats, Ints

# Weights are the filter's own if they leave it this little asymmetry. Rounding leaves far less, and
# so does a correlation of 1% between I and Q, which our noise lacks.
_MOST_ASYMMETRY = 0.02
# The polynomial that stands for √R holds a little beyond the eigenvalues 0 and 1.
_MOST_EXCESS, _POWER_STEPS = 0.04, 20
_OWN_NOISE = "or give the map's noise simulations as noise.files"


def check_on_hits(matrix: FilterMatrix, observed: Ints) -> None:
    """Refuse a matrix whose rows lie mostly off the `observed` ones of its pixels (a mask)."""
    solved = matrix.coverage(matrix.pixels).any(axis=0)
    if (share := observed[solved].mean()) < 0.5:
        raise InputError(
            f"Only {share:.0%} of the rows of {matrix.name} are at pixels that the noise map "
            "observes. Check its ordering, and that both are of one survey and frame."
        )


def _roots(variance: Floats, field: Field, seen: Ints) -> tuple[Floats, Floats]:
    """N^½ and N^−½ of a field, each (pixels, parts, parts), and zero where it is not `seen`."""
    values, vectors = np.linalg.eigh(field.covariance(variance))
    usable = (seen & (values[:, 0] > 0))[:, None]
    root = np.sqrt(np.where(usable, values, 1))
    return (
        (vectors * (usable * root)[:, None]) @ vectors.mT,
        (vectors * (usable / root)[:, None]) @ vectors.mT,
    )


class _Whitened:
    """A = N^−½ R N^½ within one field, on vectors (parts, pixels)."""

    def __init__(self, matrix: FilterMatrix, variance: Floats, field: Field) -> None:
        self._matrix, self._field = matrix, field
        solved = matrix.coverage(matrix.pixels)[field.index] > 0
        self._root, self._inverse_root = _roots(variance, field, solved)
        self.usable = self._root.any(axis=(1, 2))

    def _in_map(self, roots: Floats, vector: Floats) -> Floats:
        # In double precision, SciPy would copy the matrix.
        whole = np.zeros((len(self._matrix.stokes), len(roots), 1), np.float32)
        whole[self._field.rows, :, 0] = np.einsum("pab,bp->ap", roots, vector)
        return whole

    def _from_map(self, roots: Floats, whole: Floats) -> Floats:
        return np.einsum("pab,bp->ap", roots, whole[self._field.rows, :, 0])

    def times(self, vector: Floats) -> Floats:
        filtered = self._matrix.apply(self._in_map(self._root, vector))
        return self._from_map(self._inverse_root, filtered)

    def transposed_times(self, vector: Floats) -> Floats:
        spread = self._matrix.transposed(self._in_map(self._inverse_root, vector))
        return self._from_map(self._root, spread)


def check_own_weights(matrix: FilterMatrix, variance: Floats, *, roughly: bool = False) -> None:
    """Refuse white noise (rows, the matrix's pixels) under which R is no mean of projections: the
    map's noise would then not have the covariance R N. Noise that splits measure need be only
    `roughly` right.
    """
    rng = np.random.default_rng(0)
    for field in fields(matrix.stokes):
        whitened = _Whitened(matrix, variance, field)
        if not whitened.usable.any():
            continue
        probe = rng.standard_normal((field.parts, len(matrix.pixels))) * whitened.usable
        forward, backward = whitened.times(probe), whitened.transposed_times(probe)
        asymmetry = np.linalg.norm(forward - backward) / np.linalg.norm(forward)
        if asymmetry > _MOST_ASYMMETRY and not roughly:
            raise InputError(
                f"The noise's weights are not those with which {matrix.name} was made (N⁻¹R is "
                f"asymmetric by {asymmetry:.0%}), so the filtered noise is unknown. Give the "
                f"map-maker's own covariance, such as TOAST's cov file, {_OWN_NOISE}."
            )
        # 2A − 1 lengthens no vector if A has eigenvalues from 0 to 1.
        for _ in range(_POWER_STEPS):
            probe /= np.linalg.norm(probe)
            probe = 2 * whitened.times(probe) - probe
        if np.linalg.norm(probe) > 1 + _MOST_EXCESS:
            raise InputError(
                f"{matrix.name} amplifies some modes or flips their sign, so the filtered noise is "
                f"unknown. Check that it is not noise-weighted, {_OWN_NOISE}."
            )
