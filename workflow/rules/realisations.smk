# Simulations and fits, in batches.


rule basis:
    """The factors of the fast path for a patch on a pole."""
    input:
        plan.inputs("basis"),
    output:
        plan.stored("basis"),
    log:
        plan.log("basis"),
    priority: 1
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("basis")
    resources:
        **plan.resources("basis"),
    params:
        command=plan.command("basis"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule realisations:
    """Skies and noise on pixels, and their pseudo-C_ℓ."""
    input:
        plan.inputs("realisations"),
    output:
        plan.stored("realisations"),
    log:
        plan.log("realisations"),
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("realisations")
    resources:
        **plan.resources("realisations"),
    params:
        command=plan.command("realisations"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule noise_sums:
    """The moments of noise simulations, summed."""
    input:
        plan.inputs("noise_sums"),
    output:
        plan.stored("noise_sums"),
    log:
        plan.log("noise_sums"),
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("noise_sums")
    resources:
        **plan.resources("noise_sums"),
    params:
        command=plan.command("noise_sums"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule noise_model:
    """The model with noise terms from simulations."""
    input:
        plan.inputs("noise_model"),
    output:
        plan.stored("noise_model"),
    log:
        plan.log("noise_model"),
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("noise_model")
    resources:
        **plan.resources("noise_model"),
    params:
        command=plan.command("noise_model"),
    shell:
        "{params.command:q} {log:q} {threads}"


rule estimates:
    """One estimator's fits to a batch of realisations."""
    input:
        plan.inputs("estimates"),
    output:
        plan.stored("estimates"),
    log:
        plan.log("estimates"),
    priority: 1
    conda:
        "../../envs/conda.yaml"
    threads: plan.threads("estimates")
    resources:
        **plan.resources("estimates"),
    params:
        command=plan.command("estimates"),
    shell:
        "{params.command:q} {log:q} {threads}"
