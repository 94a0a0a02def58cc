# Fits.


rule fits:
    """One estimator's fits to a batch."""
    input:
        unpack(settings("fits/{noise}")),
        model=lambda wildcards: model_of(wildcards.experiment, wildcards.noise),
        overlap=overlap,
        data=shared("realisations/{batch}.npz"),
    output:
        WORK / "{experiment}/fits/{noise}/{estimator}/{batch}.npz",
    log:
        LOGS / "{experiment}/fits/{noise}/{estimator}/{batch}.log",
    conda:
        environment
    resources:
        **needs("fits"),
    script:
        "../scripts/fits.py"
