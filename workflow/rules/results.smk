# What users read: each experiment's folder, and what is drawn from several.


rule stamp:
    """Deletes results that were made with other settings."""
    input:
        plan.inputs("stamp"),
    output:
        plan.stored("stamp", ".txt"),
    log:
        plan.log("stamp"),
    priority: 2
    localrule: True
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("stamp")
    resources:
        **plan.resources("stamp"),
    params:
        command=plan.command("stamp"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule describe:
    """The model at each input, the forecast errors and the provenance."""
    input:
        plan.inputs("describe"),
    output:
        report(
            plan.results("describe")[0],
            caption="../report/tables.rst",
            category="{key}",
            subcategory="Tables",
        ),
        plan.results("describe")[1:],
    log:
        plan.log("describe"),
    priority: 1
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("describe")
    resources:
        **plan.resources("describe"),
    params:
        command=plan.command("describe"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule summary:
    """Bias and scatter over the realisations."""
    input:
        plan.inputs("summary"),
    output:
        report(
            plan.results("summary")[0],
            caption="../report/tables.rst",
            category="{key}",
            subcategory="Tables",
        ),
        plan.results("summary")[1:],
    log:
        plan.log("summary"),
    priority: 1
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("summary")
    resources:
        **plan.resources("summary"),
    params:
        command=plan.command("summary"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule bandpowers:
    """The map's band powers."""
    input:
        plan.inputs("bandpowers"),
    output:
        report(
            plan.results("bandpowers")[0],
            caption="../report/tables.rst",
            category="{key}",
            subcategory="Tables",
        ),
        plan.results("bandpowers")[1:],
    log:
        plan.log("bandpowers"),
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("bandpowers")
    resources:
        **plan.resources("bandpowers"),
    params:
        command=plan.command("bandpowers"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule patches:
    """Each patch's own band powers, and their average."""
    input:
        plan.inputs("patches"),
    output:
        report(
            plan.results("patches")[0],
            caption="../report/tables.rst",
            category="{key}",
            subcategory="Tables",
        ),
        plan.results("patches")[1:],
    log:
        plan.log("patches"),
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("patches")
    resources:
        **plan.resources("patches"),
    params:
        command=plan.command("patches"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule figures:
    """An experiment's figures."""
    input:
        plan.inputs("figures"),
    output:
        report(
            directory(plan.results("figures")[0]),
            patterns=["{name}.png"],
            caption="../report/figure.rst",
            category="{key}",
            subcategory="Figures",
            labels={"figure": "{name}"},
        ),
    log:
        plan.log("figures"),
    priority: 1
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("figures")
    resources:
        **plan.resources("figures"),
    params:
        command=plan.command("figures"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule comparison:
    """Errors over the Cramér–Rao bound, for the experiments in `compare`."""
    input:
        plan.inputs("comparison"),
    output:
        report(
            plan.outdir / "{key,comparison}" / "error_over_bound.png",
            caption="../report/comparison.rst",
            category="Comparison",
        ),
        plan.outdir / "{key,comparison}" / "error_over_bound.pdf",
    log:
        plan.log("comparison"),
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("comparison")
    resources:
        **plan.resources("comparison"),
    params:
        command=plan.command("comparison"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule html_report:
    """One self-contained page with the figures, tables and settings."""
    input:
        plan.inputs("html_report"),
    output:
        plan.report,
    log:
        plan.log("html_report", "all"),
    localrule: True
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("html_report")
    resources:
        **plan.resources("html_report"),
    params:
        command=plan.command("html_report"),
    shell:
        "{params.command:q} {log:q} {threads}"
