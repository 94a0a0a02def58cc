# The tables and arrays in an experiment's folder.


rule forecast:
    """The forecast."""
    input:
        unpack(settings("forecast")),
        models=models,
        overlap=overlap,
        limits=shared("limits.npz"),
    output:
        table=OUT / "{experiment}/forecast.csv",
        arrays=OUT / "{experiment}/forecast.npz",
        model=OUT / "{experiment}/model.csv",
    log:
        LOGS / "{experiment}/forecast.log",
    conda:
        environment
    resources:
        **needs("fits"),
    script:
        "../scripts/forecast.py"


rule summary:
    """Bias and scatter over the realisations."""
    input:
        unpack(settings("summary")),
        fits=fits,
        table=OUT / "{experiment}/forecast.csv",
        forecast=OUT / "{experiment}/forecast.npz",
    output:
        table=OUT / "{experiment}/summary.csv",
        arrays=OUT / "{experiment}/estimates.npz",
    log:
        LOGS / "{experiment}/summary.log",
    conda:
        environment
    resources:
        **needs("fits"),
    script:
        "../scripts/summary.py"


rule bandpowers:
    """The map's band powers."""
    input:
        unpack(settings("bandpowers")),
        models=models,
        overlap=overlap,
        observed=shared("observed.npz"),
        survey=shared("survey.npz"),
    output:
        table=OUT / "{experiment}/bandpowers.csv",
        arrays=OUT / "{experiment}/bandpowers.npz",
        sacc=OUT / "{experiment}/bandpowers.sacc.fits",
        chi2=OUT / "{experiment}/chi2.csv",
    log:
        LOGS / "{experiment}/bandpowers.log",
    conda:
        environment
    resources:
        **needs("fits"),
    script:
        "../scripts/bandpowers.py"


rule patches:
    """Each patch's own."""
    input:
        unpack(settings("patches")),
        models=models,
        overlap=overlap,
        survey=shared("survey.npz"),
        data=first_data,
    output:
        table=OUT / "{experiment}/patches.csv",
        average=OUT / "{experiment}/patch_average.csv",
    log:
        LOGS / "{experiment}/patches.log",
    conda:
        environment
    resources:
        **needs("fits"),
    script:
        "../scripts/patches.py"


rule warnings:
    """What the jobs warned of, and where the results depart from the model."""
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
        model=OUT / "{experiment}/model.csv",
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
