# The tables and arrays in an experiment's folder.


rule kernel_arrays:
    """The coupling kernel at the inputs."""
    input:
        unpack(settings("kernel_arrays")),
        kernel=shared("kernel.npz"),
    output:
        OUT / "{experiment}/kernel.npz",
    log:
        LOGS / "{experiment}/kernel_arrays.log",
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/kernel_arrays.py"


rule noise_covariance:
    """The noise's mean and covariance."""
    input:
        unpack(settings("noise_covariance/{noise}")),
        survey=shared("survey.npz"),
        noise=shared("noise/{noise}.npz"),
    output:
        OUT / "{experiment}/noise_covariance/{noise}.npz",
    log:
        LOGS / "{experiment}/noise_covariance/{noise}.log",
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/noise_covariance.py"


rule pseudo_cl:
    """The pseudo-C_ℓ of every realisation, and of the map."""
    input:
        unpack(settings("pseudo_cl")),
        survey=shared("survey.npz"),
        data=realisations,
        observed=observed,
    output:
        OUT / "{experiment}/pseudo_cl.npz",
    log:
        LOGS / "{experiment}/pseudo_cl.log",
    wildcard_constraints:
        experiment=having(lambda experiment: experiment.realisations or experiment.observed),
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/pseudo_cl.py"


rule model:
    """The mean and scatter of each input."""
    input:
        unpack(settings("model")),
        weights=best_weights,
    output:
        OUT / "{experiment}/model.csv",
    log:
        LOGS / "{experiment}/model.log",
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/model.py"


rule forecast:
    """The errors and windows for the configured spectrum, with no data."""
    input:
        unpack(settings("forecast")),
        unpack(estimator_files),
        survey=shared("survey.npz"),
        limits=shared("limits.npz"),
    output:
        table=report(OUT / "{experiment}/forecast.csv", category="{experiment}"),
        arrays=OUT / "{experiment}/forecast.npz",
    log:
        LOGS / "{experiment}/forecast.log",
    priority: 2
    conda:
        environment
    resources:
        **needs("estimates"),
    script:
        "../scripts/forecast.py"


rule summary:
    """Bias and scatter over the realisations, and every fit."""
    input:
        unpack(settings("summary")),
        unpack(fits),
        limits=shared("limits.npz"),
        forecast=OUT / "{experiment}/forecast.npz",
    output:
        table=report(OUT / "{experiment}/summary.csv", category="{experiment}"),
        arrays=OUT / "{experiment}/estimates.npz",
    log:
        LOGS / "{experiment}/summary.log",
    wildcard_constraints:
        experiment=having(lambda experiment: experiment.realisations),
    priority: 2
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/summary.py"


rule bandpowers:
    """The map's band powers."""
    input:
        unpack(settings("bandpowers")),
        unpack(map_fits),
        unpack(both_orders),
        survey=shared("survey.npz"),
        spectrum=shared("spectrum.npz"),
    output:
        table=report(OUT / "{experiment}/bandpowers.csv", category="{experiment}"),
        arrays=OUT / "{experiment}/bandpowers.npz",
        sacc=OUT / "{experiment}/bandpowers.sacc.fits",
        chi2=OUT / "{experiment}/chi2.csv",
    log:
        LOGS / "{experiment}/bandpowers.log",
    wildcard_constraints:
        experiment=having(lambda experiment: experiment.observed),
    conda:
        environment
    resources:
        **needs("estimates"),
    script:
        "../scripts/bandpowers.py"


rule patches:
    """Each patch's own band powers and their average, for the map or the first realisation."""
    input:
        unpack(settings("patches")),
        unpack(patch_estimator_files),
        survey=shared("survey.npz"),
        data=first_data,
    output:
        table=report(OUT / "{experiment}/patches.csv", category="{experiment}"),
        average=OUT / "{experiment}/patch_average.csv",
    log:
        LOGS / "{experiment}/patches.log",
    wildcard_constraints:
        experiment=having(fits_patches),
    conda:
        environment
    resources:
        **needs("patches"),
    script:
        "../scripts/patches.py"


rule warnings:
    """All that the jobs warned of on the way to the results."""
    input:
        unpack(settings("warnings")),
        results=lambda wildcards: wanted(wildcards.experiment, ".csv", ".npz"),
    output:
        OUT / "{experiment}/warnings.txt",
    log:
        LOGS / "{experiment}/warnings.log",
    localrule: True
    conda:
        environment
    resources:
        **needs(),
    script:
        "../scripts/warnings.py"


rule provenance:
    """Record how the results were made, and delete those that are no longer asked for."""
    input:
        unpack(settings("provenance")),
        kernel=OUT / "{experiment}/kernel.npz",
        results=lambda wildcards: wanted(wildcards.experiment, ".csv", ".npz"),
    output:
        OUT / "{experiment}/provenance.json",
    log:
        LOGS / "{experiment}/provenance.log",
    localrule: True
    conda:
        environment
    resources:
        **needs(),
    params:
        asked=lambda wildcards: results(wildcards.experiment),
    script:
        "../scripts/provenance.py"
