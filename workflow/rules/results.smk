# The tables and arrays in an experiment's folder.


rule kernel_arrays:
    """The coupling kernel at the inputs."""
    input:
        unpack(settings("kernel_arrays")),
        unpack(parts("kernel")),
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
        unpack(parts("survey", "noise")),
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
        unpack(best_weights),
    output:
        OUT / "{experiment}/model.csv",
    log:
        LOGS / "{experiment}/model.log",
    conda:
        environment
    resources:
        **needs("results"),
    params:
        noise=best_noise,
    script:
        "../scripts/model.py"


rule forecast:
    """The errors and windows for the configured spectrum, with no data."""
    input:
        unpack(settings("forecast")),
        unpack(estimator_parts),
        unpack(parts("limits")),
    output:
        table=report(OUT / "{experiment}/forecast.csv", category="{experiment}"),
        arrays=OUT / "{experiment}/forecast.npz",
    log:
        LOGS / "{experiment}/forecast.log",
    priority: 2
    conda:
        environment
    resources:
        **needs("forecast"),
    script:
        "../scripts/forecast.py"


rule summary:
    """Bias and scatter over the realisations, and every fit."""
    input:
        unpack(settings("summary")),
        unpack(fits),
        unpack(parts("limits")),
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
        **needs("results"),
    script:
        "../scripts/bandpowers.py"


rule patches:
    """Each patch's own band powers and their average, for the map or the first realisation."""
    input:
        unpack(settings("patches")),
        unpack(patch_parts),
        data=first_data,
    output:
        table=report(OUT / "{experiment}/patches.csv", category="{experiment}"),
        average=OUT / "{experiment}/patch_average.csv",
    log:
        LOGS / "{experiment}/patches.log",
    wildcard_constraints:
        experiment=having(patch_cases),
    conda:
        environment
    resources:
        **needs("patches"),
    script:
        "../scripts/patches.py"


rule cross_spectra:
    """Every pair's band powers, for the forecast, the realisations and the maps."""
    input:
        unpack(settings("cross_spectra")),
        unpack(pair_parts),
        unpack(pair_fit),
        data=realisations,
    output:
        table=OUT / "{experiment}/cross_spectra.csv",
        arrays=OUT / "{experiment}/cross_spectra.npz",
        sacc=OUT / "{experiment}/cross_spectra.sacc.fits",
        noise=OUT / "{experiment}/cross_spectra.noise.sacc.fits",
        fiducial=OUT / "{experiment}/cross_spectra.fiducial.sacc.fits",
    log:
        LOGS / "{experiment}/cross_spectra.log",
    wildcard_constraints:
        experiment=having(reports_pairs),
    conda:
        environment
    resources:
        **needs("cross_spectra"),
    script:
        "../scripts/cross_spectra.py"


rule foregrounds:
    """The foreground parameters, for the forecast, the realisations and the maps."""
    input:
        unpack(settings("foregrounds")),
        unpack(estimator_parts),
        unpack(fits),
        unpack(map_fits),
    output:
        table=report(OUT / "{experiment}/foregrounds.csv", category="{experiment}"),
        arrays=OUT / "{experiment}/foregrounds.npz",
    log:
        LOGS / "{experiment}/foregrounds.log",
    wildcard_constraints:
        experiment=having(fits_foregrounds),
    conda:
        environment
    resources:
        **needs("forecast"),
    script:
        "../scripts/foregrounds.py"


rule instrument:
    """Each channel's fitted calibration, for the forecast, the realisations and the maps."""
    input:
        unpack(settings("instrument")),
        unpack(estimator_parts),
        unpack(fits),
        unpack(map_fits),
    output:
        table=report(OUT / "{experiment}/instrument.csv", category="{experiment}"),
        arrays=OUT / "{experiment}/instrument.npz",
    log:
        LOGS / "{experiment}/instrument.log",
    wildcard_constraints:
        experiment=having(lambda experiment: experiment.is_uncertain),
    conda:
        environment
    resources:
        **needs("forecast"),
    script:
        "../scripts/instrument.py"


rule weights_file:
    """The pixel weights, on request."""
    input:
        unpack(settings("weights_file")),
        survey=shared("survey.npz"),
    output:
        OUT / "{experiment}/weights.fits",
    log:
        LOGS / "{experiment}/weights_file.log",
    conda:
        environment
    resources:
        **needs("weights_file"),
    script:
        "../scripts/weights_file.py"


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
