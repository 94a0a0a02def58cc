from functools import partial

from gaborcl._estimators.splits.findings import split_findings
from gaborcl._experiment.observe import read_channel
from gaborcl._io.store import save
from gaborcl._workflow.job import job

with job(snakemake) as work:
    model, read = work.model(), partial(read_channel, work.settings, work.survey)
    simulator = model.simulator(model.probe_seed)
    findings = split_findings(simulator, model.pair_weights, read, work.config.nulls)
    save(snakemake.output[0], findings)
