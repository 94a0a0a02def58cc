# The means and covariances of the pseudo-C_ℓ.


rule model:
    """The kernel and the tensors χ and χ′, with analytic white noise."""
    input:
        unpack(settings("model")),
        survey=shared("survey.npz"),
    output:
        WORK / "{experiment}/model.npz",
    log:
        LOGS / "{experiment}/model.log",
    priority: 2
    conda:
        environment
    resources:
        **needs("model"),
    script:
        "../scripts/model.py"


rule overlap:
    """The correlation between patches."""
    input:
        unpack(settings("overlap")),
        survey=shared("survey.npz"),
        model=shared("model.npz"),
    output:
        WORK / "{experiment}/overlap.npz",
    log:
        LOGS / "{experiment}/overlap.log",
    conda:
        environment
    resources:
        **needs("overlap"),
    script:
        "../scripts/overlap.py"


rule limits:
    """The Knox-type error and the Cramér–Rao bound."""
    input:
        unpack(settings("limits")),
        survey=shared("survey.npz"),
        model=shared("model.npz"),
    output:
        WORK / "{experiment}/limits.npz",
    log:
        LOGS / "{experiment}/limits.log",
    conda:
        environment
    resources:
        **needs("limits"),
    script:
        "../scripts/limits.py"


rule noise_simulations:
    """The moments of a batch of noise simulations."""
    input:
        unpack(settings("noise_simulations")),
        survey=shared("survey.npz"),
        model=shared("model.npz"),
        basis=basis,
    output:
        WORK / "{experiment}/noise_simulations/{batch}.npz",
    log:
        LOGS / "{experiment}/noise_simulations/{batch}.log",
    conda:
        environment
    resources:
        **needs("noise_simulations"),
    params:
        indices=indices,
    script:
        "../scripts/noise_simulations.py"


rule noise_model:
    """The model with noise terms from simulations."""
    input:
        unpack(settings("noise_model/{noise}")),
        model=shared("model.npz"),
        sums=noise_simulations,
    output:
        WORK / "{experiment}/noise_model/{noise}.npz",
    log:
        LOGS / "{experiment}/noise_model/{noise}.log",
    conda:
        environment
    resources:
        **needs("fits"),
    script:
        "../scripts/noise_model.py"
