# A laptop or workstation.
cores: all
scheduler: greedy
# All but Snakemake's source cache, which is in a home folder that may not be writable.
shared-fs-usage: [persistence, input-output, software-deployment, sources, storage-local-copies]
# Files appear whole or not at all, so a killed run leaves nothing to unlock or repair.
nolock: true
rerun-incomplete: true
