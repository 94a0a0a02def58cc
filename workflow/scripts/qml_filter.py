from gaborcl._estimators.qml.estimator import make_qml
from gaborcl._io.store import save
from gaborcl._workflow.job import job
from gaborcl._workflow.products import PROBE_SEED

with job(snakemake) as given:
    save(snakemake.output[0], make_qml(given.simulator(PROBE_SEED), given.settings.bins))
