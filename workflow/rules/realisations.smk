# Simulated skies.


rule realisations:
    """Simulate skies and noise on pixels, and take their pseudo-C_ℓ."""
    input:
        unpack(settings("realisations")),
        survey=shared("survey.npz"),
        basis=basis,
    output:
        WORK / "{experiment}/realisations/{batch}.npz",
    log:
        LOGS / "{experiment}/realisations/{batch}.log",
    conda:
        environment
    resources:
        **needs("realisations"),
    params:
        indices=indices,
    script:
        "../scripts/realisations.py"
