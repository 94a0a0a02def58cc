# From the config to the model. Steps that can still find bad input go first.


rule spectrum:
    """C_ℓ from CAMB or a file."""
    input:
        plan.inputs("spectrum"),
    output:
        plan.stored("spectrum"),
    log:
        plan.log("spectrum"),
    priority: 3
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("spectrum")
    resources:
        **plan.resources("spectrum"),
    params:
        command=plan.command("spectrum"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule survey:
    """The patches, their pixels, mask, noise, windows and input multipoles."""
    input:
        plan.inputs("survey"),
    output:
        plan.stored("survey"),
    log:
        plan.log("survey"),
    priority: 3
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("survey")
    resources:
        **plan.resources("survey"),
    params:
        command=plan.command("survey"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule observed:
    """The pseudo-C_ℓ of the observed map."""
    input:
        plan.inputs("observed"),
    output:
        plan.stored("observed"),
    log:
        plan.log("observed"),
    priority: 3
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("observed")
    resources:
        **plan.resources("observed"),
    params:
        command=plan.command("observed"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule model:
    """The kernel and the tensors χ and χ′, with analytic white noise."""
    input:
        plan.inputs("model"),
    output:
        plan.stored("model"),
    log:
        plan.log("model"),
    priority: 2
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("model")
    resources:
        **plan.resources("model"),
    params:
        command=plan.command("model"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule overlap:
    """The correlation between patches, over their separation."""
    input:
        plan.inputs("overlap"),
    output:
        plan.stored("overlap"),
    log:
        plan.log("overlap"),
    priority: 1
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("overlap")
    resources:
        **plan.resources("overlap"),
    params:
        command=plan.command("overlap"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule limits:
    """The Knox-type error and the Cramér–Rao bound."""
    input:
        plan.inputs("limits"),
    output:
        plan.stored("limits"),
    log:
        plan.log("limits"),
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("limits")
    resources:
        **plan.resources("limits"),
    params:
        command=plan.command("limits"),
    shell:
        "{params.command:q} {log:q} {threads}"
