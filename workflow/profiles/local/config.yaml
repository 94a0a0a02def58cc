# A laptop or workstation.
cores: all
scheduler: greedy
# gaborcl locks outdir itself, and files appear whole or not at all, so a killed run leaves nothing
# to unlock or repair.
nolock: true
rerun-incomplete: true
