# The optimal estimator. It works on pixels, so it draws the same seeded maps again.


rule qml_filter:
    """The filter, its windows and its covariance."""
    input:
        unpack(settings("qml_filter")),
        survey=shared("survey.npz"),
        basis=shared("basis.npz"),
    output:
        WORK / "{experiment}/qml_filter.npz",
    log:
        LOGS / "{experiment}/qml_filter.log",
    priority: 3
    conda:
        environment
    threads: cores("qml_filter")
    resources:
        **needs("qml_filter"),
    script:
        "../scripts/qml_filter.py"


rule qml_fits:
    """The fits to a batch of realisations."""
    input:
        unpack(settings("qml/analytic")),
        survey=shared("survey.npz"),
        basis=shared("basis.npz"),
        qml=shared("qml_filter.npz"),
    output:
        WORK / "{experiment}/qml/analytic/{batch}.npz",
    log:
        LOGS / "{experiment}/qml/analytic/{batch}.log",
    priority: 1
    conda:
        environment
    resources:
        **needs("qml_fits"),
    params:
        indices=indices,
    script:
        "../scripts/qml_fits.py"


rule qml_map:
    """The fit to the observed map."""
    input:
        unpack(settings("qml_map")),
        survey=shared("survey.npz"),
        qml=shared("qml_filter.npz"),
    output:
        WORK / "{experiment}/qml_map.npz",
    log:
        LOGS / "{experiment}/qml_map.log",
    conda:
        environment
    resources:
        **needs("qml_fits"),
    script:
        "../scripts/qml_map.py"
