# A SLURM cluster whose nodes share the working directory and this Python environment.
# Add your site's settings on the command line, or in a copy of this folder:
#   default-resources: {slurm_account: cosmo, slurm_partition: short}
executor: slurm
jobs: 100
scheduler: greedy
latency-wait: 60
# The reasons for these three are in the local profile.
rerun-triggers: [mtime, input]
nolock: true
rerun-incomplete: true
