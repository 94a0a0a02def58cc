from gaborcl._estimators.cross_covariance import CrossCovariance
from gaborcl._estimators.pair_gls import joint_covariance
from gaborcl._io.store import load, save
from gaborcl._workflow.job import job

with job(snakemake) as inputs:
    sampled = load(snakemake.input.cross_covariance, CrossCovariance)
    save(snakemake.output[0], joint_covariance(inputs.survey, inputs.cross_weights, sampled))
