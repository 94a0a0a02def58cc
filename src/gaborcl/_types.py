"""Array types used in annotations."""

from typing import Any

from numpy.typing import NDArray

# The three differ for the reader only: NumPy's stubs lose the dtype in most arithmetic.
Floats = NDArray[Any]
Complexes = NDArray[Any]
Ints = NDArray[Any]
