from gaborcl._io.store import write_text
from gaborcl._workflow.job import job, stored_notices

with job(snakemake):
    write_text(
        snakemake.output[0], "".join(f"{x}\n" for x in stored_notices(snakemake.input.results))
    )
