"""What is written once all of an experiment's results are there."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from gaborcl._io.map_file import RESAMPLED
from gaborcl._io.store import remove, write_text
from gaborcl._workflow.digest import by_case
from gaborcl._workflow.job import stored_notices
from gaborcl._workflow.provenance import provenance
from gaborcl._workflow.work import Work


def write_warnings(work: Work, path: str) -> None:
    """warnings.txt: the failed checks first, and last the notices that call for nothing."""
    lines = stored_notices(work.paths.results)
    results = [Path(result) for result in work.paths.results]
    for label, rows in by_case(results, "patch_average.csv").items():
        failed = int(rows[0]["failed"])
        if failed:
            lines.append(f"{label}: {failed} of the fits to single patches did not converge.")
    failed_checks = tuple(f"{label}: " for label in by_case(results, "forecast.csv"))
    lines.sort(key=lambda line: (not line.startswith(failed_checks), RESAMPLED in line))
    write_text(path, "".join(f"{line}\n" for line in lines))


def write_provenance(work: Work, path: str, asked: Mapping[str, bool]) -> None:
    """provenance.json. The results beside it that the config has not `asked` for are deleted."""
    folder = Path(path).parent
    noises = [str(file.relative_to(folder)) for file in folder.glob("noise_covariance/*.npz")]
    for file in [*asked, *noises]:
        if not asked.get(file):
            remove(folder / file)
    ells = np.load(work.paths.kernel)["ell"].tolist()
    results = map(Path, work.paths.results)
    write_text(path, provenance(work.settings, work.seed, ells, results))
