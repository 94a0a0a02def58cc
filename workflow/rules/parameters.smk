# From band powers to parameters.


rule derivatives:
    """How the spectra change with each parameter."""
    input:
        unpack(settings("derivatives")),
        spectrum=shared("spectrum.npz"),
    output:
        WORK / "{experiment}/derivatives.npz",
    log:
        LOGS / "{experiment}/derivatives.log",
    priority: 4
    conda:
        environment
    threads: cores("derivatives")
    resources:
        **needs("derivatives"),
    script:
        "../scripts/derivatives.py"


rule parameters:
    """A linear fit of the parameters to the forecast, the realisations and the map."""
    input:
        unpack(settings("parameters")),
        derivatives=shared("derivatives.npz"),
        results=band_powers,
    output:
        table=OUT / "{experiment}/parameters.csv",
        arrays=OUT / "{experiment}/parameters.npz",
    log:
        LOGS / "{experiment}/parameters.log",
    wildcard_constraints:
        experiment=having(lambda experiment: experiment.parameters),
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/parameters.py"


rule parameters_figure:
    """The forecast ellipses, over the realisations' points."""
    input:
        unpack(settings("parameters")),
        arrays=OUT / "{experiment}/parameters.npz",
    output:
        report(OUT / "{experiment}/figures/parameters.png", category="{experiment}"),
        OUT / "{experiment}/figures/parameters.pdf",
    log:
        LOGS / "{experiment}/figures/parameters.log",
    localrule: True
    conda:
        environment
    resources:
        **needs(mem_mb=100, seconds=0.5),
    script:
        "../scripts/parameters_figure.py"


rule posterior_figure:
    """A map's posterior, with its limits."""
    input:
        unpack(settings("parameters")),
        arrays=OUT / "{experiment}/parameters.npz",
    output:
        report(OUT / "{experiment}/figures/posterior.png", category="{experiment}"),
        OUT / "{experiment}/figures/posterior.pdf",
    log:
        LOGS / "{experiment}/figures/posterior.log",
    localrule: True
    conda:
        environment
    resources:
        **needs(mem_mb=100, seconds=0.5),
    script:
        "../scripts/posterior_figure.py"
