# The paper's figures and claims. What they need is computed and stored first, then drawn.


rule paper_measure:
    """Arrays for figures and claims, beyond an experiment's own products."""
    input:
        plan.inputs("paper_measure"),
    output:
        plan.stored("paper_measure"),
    log:
        plan.log("paper_measure"),
    priority: 1
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("paper_measure")
    resources:
        **plan.resources("paper_measure"),
    params:
        command=plan.command("paper_measure"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule paper_curves:
    """A figure of curves and points, with its numbers as a table."""
    input:
        plan.inputs("paper_figure"),
    output:
        *figure_files("csv"),
    log:
        plan.log("paper_figure"),
    priority: 1
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("paper_figure")
    resources:
        **plan.resources("paper_figure"),
    params:
        command=plan.command("paper_figure"),
        title=lambda wildcards: FIGURES[wildcards.key].title,
        caption=lambda wildcards: FIGURES[wildcards.key].caption,
    shell:
        "{params.command:q} {log:q} {threads}"


# A figure of matrices or maps, with its numbers as arrays.
use rule paper_curves as paper_image with:
    output:
        *figure_files("npz"),


rule paper_claims:
    """Each claim of the paper, measured and judged."""
    input:
        plan.inputs("paper_claims"),
    output:
        PAPER / "claims.csv",
        report(
            PAPER / "claims.html",
            caption="../report/paper/claims.rst",
            category="Claims",
            labels={"table": "claims and verdicts"},
        ),
        PAPER / "claims.md",
    log:
        plan.log("paper_claims", "all"),
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("paper_claims")
    resources:
        **plan.resources("paper_claims"),
    params:
        command=plan.command("paper_claims"),
    shell:
        "{params.command:q} {log:q} {threads}"
