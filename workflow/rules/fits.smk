# Simulated skies, and each estimator's fits to them and to the map.


rule realisations:
    """Simulate skies and noise on pixels, and take their pseudo-C_ℓ."""
    input:
        unpack(settings("realisations")),
        unpack(parts("survey", "basis")),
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


for estimator in METHODS:

    rule:
        """One estimator's fits to a batch of realisations."""
        name:
            f"{estimator}_fits"
        input:
            unpack(settings(f"{estimator}/{{noise}}")),
            unpack(fitting(estimator)),
        output:
            WORK / f"{{experiment}}/{estimator}/{{noise}}/{{batch}}.npz",
        log:
            LOGS / f"{{experiment}}/{estimator}/{{noise}}/{{batch}}.log",
        priority: 1
        conda:
            environment
        resources:
            **needs(f"{estimator}_fits"),
        params:
            estimator=estimator,
            indices=indices,
        script:
            "../scripts/fits.py"


rule map_fit:
    """One estimator's fit to the observed maps, and its checks."""
    input:
        unpack(settings("map_fit/{noise}")),
        unpack(fitting_map),
    output:
        WORK / "{experiment}/map_fit/{noise}/{estimator}.npz",
    log:
        LOGS / "{experiment}/map_fit/{noise}/{estimator}.log",
    conda:
        environment
    resources:
        **needs("map_fit"),
    script:
        "../scripts/map_fit.py"
