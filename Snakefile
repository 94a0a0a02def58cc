# gaborcl: CMB band powers from windowed patches of sky. docs/architecture.md shows the rule graph.

from snakemake.utils import min_version

min_version("9.27")


include: "workflow/rules/common.smk"


rule all:
    input:
        reported,
        requested_before,
        study.report,


include: "workflow/rules/public_data.smk"
include: "workflow/rules/survey.smk"
include: "workflow/rules/filters.smk"
include: "workflow/rules/model.smk"
include: "workflow/rules/fits.smk"
include: "workflow/rules/results.smk"
include: "workflow/rules/splits.smk"
include: "workflow/rules/figures.smk"
include: "workflow/rules/parameters.smk"
include: "workflow/rules/sweep.smk"
include: "workflow/rules/paper.smk"


onstart:
    terminal.start()


onsuccess:
    terminal.succeed()


onerror:
    terminal.fail(log)
