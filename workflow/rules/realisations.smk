# Simulated skies.


rule basis:
    """The tables of the quick transform."""
    input:
        unpack(settings("basis")),
        survey=shared("survey.npz"),
    output:
        WORK / "{experiment}/basis.npz",
    log:
        LOGS / "{experiment}/basis.log",
    priority: 3
    conda:
        environment
    resources:
        **needs("basis"),
    script:
        "../scripts/basis.py"


rule realisations:
    """Simulate skies and noise on pixels, and take their pseudo-C_ℓ."""
    input:
        unpack(settings("realisations")),
        survey=shared("survey.npz"),
        basis=shared("basis.npz"),
    output:
        WORK / "{experiment}/realisations/{batch}.npz",
    log:
        LOGS / "{experiment}/realisations/{batch}.log",
    priority: 1
    conda:
        environment
    resources:
        **needs("realisations"),
    params:
        indices=indices,
    script:
        "../scripts/realisations.py"
