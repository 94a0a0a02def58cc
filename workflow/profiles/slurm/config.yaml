# A SLURM cluster whose nodes share the working directory and this Python environment.
# Add your site's settings on the command line, or in a copy of this folder:
#   default-resources: {slurm_account: cosmo, slurm_partition: short}
executor: slurm
jobs: 100
scheduler: greedy
latency-wait: 60
# All but Snakemake's source cache, which is in a home folder that nodes often cannot write.
shared-fs-usage: [persistence, input-output, software-deployment, sources, storage-local-copies]
# gaborcl locks outdir itself, and files appear whole or not at all, so a killed run leaves nothing
# to unlock or repair.
nolock: true
rerun-incomplete: true
