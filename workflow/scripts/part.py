from gaborcl._config.experiment import ANALYTIC
from gaborcl._estimators.model import PARTS
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    model = work.model(snakemake.wildcards.get("noise", ANALYTIC))
    for name, path in snakemake.output.items():
        model.parts[name] = PARTS[name].make(model, *snakemake.params.piece)
        save(path, model.parts[name])
