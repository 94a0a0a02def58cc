from pathlib import Path

from gaborcl._io.store import remove, write_text
from gaborcl._workflow.digest import read_rows
from gaborcl._workflow.job import job
from gaborcl._workflow.provenance import provenance

with job(snakemake) as given:
    output, results = Path(snakemake.output[0]), [Path(path) for path in snakemake.input.results]
    for file, asked in snakemake.params.asked.items():
        if not asked:
            remove(output.parent / file)
    ells = sorted({int(row["ell"]) for row in read_rows(Path(snakemake.input.model))})
    write_text(output, provenance(given.settings, given.seed, ells, results))
