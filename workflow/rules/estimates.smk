# The estimators, for each choice of noise covariance, and their fits to the realisations.


rule weights:
    """The fixed weights that take pseudo-C_ℓ to band powers."""
    input:
        unpack(settings("weights/{noise}")),
        survey=shared("survey.npz"),
        kernel=shared("kernel.npz"),
        signal=shared("signal_covariance.npz"),
        noise=shared("noise/{noise}.npz"),
    output:
        WORK / "{experiment}/weights/{noise}.npz",
    log:
        LOGS / "{experiment}/weights/{noise}.log",
    priority: 3
    conda:
        environment
    resources:
        **needs("weights"),
    script:
        "../scripts/weights.py"


rule probes:
    """One stream of pairs of maps, for the band powers' covariance. It stops by itself."""
    input:
        unpack(settings("probes/{noise}")),
        survey=shared("survey.npz"),
        basis=shared("basis.npz"),
        noise=shared("noise/{noise}.npz"),
        weights=shared("weights/{noise}.npz"),
    output:
        WORK / "{experiment}/probes/{noise}/{stream}.npz",
    log:
        LOGS / "{experiment}/probes/{noise}/{stream}.log",
    priority: 2
    conda:
        environment
    threads: cores("probes")
    resources:
        **needs("probes"),
    script:
        "../scripts/probes.py"


rule covariance:
    """The true covariance of the band powers, and the distribution of χ²."""
    input:
        unpack(settings("covariance/{noise}")),
        weights=shared("weights/{noise}.npz"),
        probes=probes,
    output:
        WORK / "{experiment}/covariance/{noise}.npz",
    log:
        LOGS / "{experiment}/covariance/{noise}.log",
    priority: 3
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/covariance.py"


rule gls_fits:
    """The gls fits to all the realisations."""
    input:
        unpack(settings("gls/{noise}")),
        unpack(fitting("gls")),
    output:
        WORK / "{experiment}/gls/{noise}.npz",
    log:
        LOGS / "{experiment}/gls/{noise}.log",
    priority: 2
    conda:
        environment
    resources:
        **needs("results"),
    params:
        estimator="gls",
    script:
        "../scripts/fits.py"


rule tensors:
    """The tensors χ and χ′ of the paper's likelihood."""
    input:
        unpack(settings("tensors/{noise}")),
        survey=shared("survey.npz"),
        kernel=shared("kernel.npz"),
        signal=shared("signal_covariance.npz"),
        noise=shared("noise/{noise}.npz"),
        weights=shared("weights/{noise}.npz"),
    output:
        WORK / "{experiment}/tensors/{noise}.npz",
    log:
        LOGS / "{experiment}/tensors/{noise}.log",
    priority: 3
    conda:
        environment
    threads: cores("tensors")
    resources:
        **needs("tensors"),
    script:
        "../scripts/tensors.py"


rule likelihood_fits:
    """The likelihood's fits to a batch of realisations."""
    input:
        unpack(settings("likelihood/{noise}")),
        unpack(fitting("likelihood")),
        survey=shared("survey.npz"),
    output:
        WORK / "{experiment}/likelihood/{noise}/{batch}.npz",
    log:
        LOGS / "{experiment}/likelihood/{noise}/{batch}.log",
    priority: 1
    conda:
        environment
    resources:
        **needs("likelihood_fits"),
    params:
        estimator="likelihood",
    script:
        "../scripts/fits.py"


rule limits:
    """The Knox-type error and the Cramér–Rao bound."""
    input:
        unpack(settings("limits")),
        survey=shared("survey.npz"),
    output:
        WORK / "{experiment}/limits.npz",
    log:
        LOGS / "{experiment}/limits.log",
    priority: 2
    conda:
        environment
    threads: cores("limits")
    resources:
        **needs("limits"),
    script:
        "../scripts/limits.py"
