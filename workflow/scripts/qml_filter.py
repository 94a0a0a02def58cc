from gaborcl._estimators.qml.estimator import make_qml
from gaborcl._io.store import save
from gaborcl._simulation.random import COVARIANCE_SEED
from gaborcl._workflow.job import job

with job(snakemake) as work:
    save(snakemake.output[0], make_qml(work.simulator(COVARIANCE_SEED), work.settings.bins))
