"""The CSV tables of results."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gaborcl._io.store import write_text


def write_results(path: Path, parts: Sequence[dict[str, Any]]) -> None:
    """One table from several sets of columns, in which a single value fills its column."""
    frames = [pd.DataFrame(part, index=range(max(map(np.size, part.values())))) for part in parts]
    write_text(path, pd.concat(frames).to_csv(index=False, lineterminator="\n"))


def read_results(path: Path) -> pd.DataFrame:
    """A table that `write_results` wrote."""
    return pd.read_csv(path, dtype={"noise_covariance": str})
