"""Labels and line styles that several figures share."""

from typing import Any

from gaborcl._figures import style

ELL_PRIME = r"Multipole $\ell'$"
# W_G, W_A and W_I, in the order of `three_windows`.
WINDOWS: list[tuple[str, dict[str, Any]]] = [
    ("Gaussian", {"color": style.BLUE}),
    ("top-hat of the same radius", {"color": style.VERMILION, "linestyle": "--"}),
    ("top-hat of the same integral", {"color": style.GREEN, "linestyle": "-."}),
]
SPECTRUM: dict[str, Any] = {"color": "black", "linestyle": ":", "linewidth": 1.4}
INNER_BAND, OUTER_BAND = "0.9", "0.72"
