"""The CSV tables of results."""

import csv
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gaborcl._io.store import Location, write_text

if TYPE_CHECKING:
    import pandas as pd


def write_results(path: Location, parts: Sequence[dict[str, Any]]) -> None:
    """One table from several sets of columns, in which a single value fills its column.

    NaN, and a column that a part lacks, give empty cells.
    """
    text = io.StringIO()
    names = list(dict.fromkeys(name for part in parts for name in part))
    writer = csv.DictWriter(text, names, lineterminator="\n")
    writer.writeheader()
    for part in parts:
        columns = np.broadcast_arrays(*map(np.atleast_1d, part.values()))
        for row in zip(*(column.tolist() for column in columns), strict=True):
            writer.writerow({name: x for name, x in zip(part, row, strict=True) if x == x})
    write_text(path, text.getvalue())


def read_results(path: Location) -> "pd.DataFrame":
    """A table that `write_results` wrote."""
    import pandas as pd

    return pd.read_csv(path, dtype={"noise_covariance": str, "channel": str})
