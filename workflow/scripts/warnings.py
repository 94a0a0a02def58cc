from pathlib import Path

from gaborcl._io.store import write_text
from gaborcl._workflow.digest import by_case
from gaborcl._workflow.job import job, stored_notices

with job(snakemake):
    lines = stored_notices(snakemake.input.results)
    files = [Path(path) for path in snakemake.input.results]
    for label, (row, *_) in by_case(files, "patch_average.csv").items():
        if int(row["failed"]):
            lines.append(
                f"{label}: {row['failed']} of the fits to single patches did not converge."
            )
    write_text(snakemake.output[0], "".join(f"{line}\n" for line in lines))
