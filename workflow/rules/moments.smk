# The means and covariances of the pseudo-C_ℓ.


rule kernel:
    """How the sky's C_ℓ reach the mean pseudo-C_ℓ."""
    input:
        unpack(settings("kernel")),
        survey=shared("survey.npz"),
    output:
        WORK / "{experiment}/kernel.npz",
    log:
        LOGS / "{experiment}/kernel.log",
    priority: 3
    conda:
        environment
    threads: cores("kernel")
    resources:
        **needs("kernel"),
    script:
        "../scripts/kernel.py"


rule signal_covariance:
    """The covariance of each patch's pseudo-C_ℓ, as far as symmetry gives it."""
    input:
        unpack(settings("signal_covariance")),
        survey=shared("survey.npz"),
    output:
        WORK / "{experiment}/signal_covariance.npz",
    log:
        LOGS / "{experiment}/signal_covariance.log",
    priority: 3
    conda:
        environment
    threads: cores("signal_covariance")
    resources:
        **needs("signal_covariance"),
    script:
        "../scripts/signal_covariance.py"


rule analytic_noise:
    """The mean and covariance of white noise."""
    input:
        unpack(settings("noise/analytic")),
        survey=shared("survey.npz"),
        signal=shared("signal_covariance.npz"),
    output:
        WORK / "{experiment}/noise/analytic.npz",
    log:
        LOGS / "{experiment}/noise/analytic.log",
    priority: 3
    conda:
        environment
    threads: cores("analytic_noise")
    resources:
        **needs("analytic_noise"),
    script:
        "../scripts/analytic_noise.py"


rule noise_simulations:
    """The pseudo-C_ℓ of a batch of noise simulations."""
    input:
        unpack(settings("noise_simulations")),
        survey=shared("survey.npz"),
        basis=shared("basis.npz"),
    output:
        WORK / "{experiment}/noise_simulations/{batch}.npz",
    log:
        LOGS / "{experiment}/noise_simulations/{batch}.log",
    priority: 2
    conda:
        environment
    resources:
        **needs("noise_simulations"),
    params:
        indices=indices,
    script:
        "../scripts/noise_simulations.py"


rule simulated_noise:
    """The mean and covariance of the noise, from so many simulations."""
    input:
        unpack(settings("noise/{noise}")),
        survey=shared("survey.npz"),
        batches=noise_simulations,
    output:
        WORK / "{experiment}/noise/{noise}.npz",
    log:
        LOGS / "{experiment}/noise/{noise}.log",
    wildcard_constraints:
        noise=r"\d+",
    priority: 3
    conda:
        environment
    resources:
        **needs("simulated_noise"),
    script:
        "../scripts/simulated_noise.py"
