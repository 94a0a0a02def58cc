# gaborcl: CMB temperature band powers from windowed patches of sky.
#
# The config is checked and turned into a table of jobs before any of them runs. Each rule looks
# its jobs up in that table by their `key`, and runs them through the library.

from snakemake.utils import min_version

from gaborcl._workflow.rules import Rules

min_version("9.27")

plan = Rules(workflow)
config["settings"] = plan.settings


report: "workflow/report/workflow.rst"


rule all:
    input:
        plan.targets,


include: "workflow/rules/models.smk"
include: "workflow/rules/realisations.smk"
include: "workflow/rules/results.smk"
include: "workflow/rules/paper_files.smk"
include: "workflow/rules/paper.smk"


onstart:
    plan.start()


onsuccess:
    plan.succeed()


onerror:
    plan.fail()
