# A laptop or workstation.
cores: all
scheduler: greedy
quiet: [rules, host]
# Stored products are named by what they depend on, so an edit shows as a change of input.
rerun-triggers: [mtime, input]
# Files appear whole or not at all, so a killed run leaves nothing to unlock or repair.
nolock: true
rerun-incomplete: true
