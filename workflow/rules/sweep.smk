# Sweeps. Each point is an ordinary experiment, named <experiment>@<number>.


wildcard_constraints:
    sweep="sweep|sweep_parameters",


rule sweep:
    """The points' forecasts, or their parameters, in one table."""
    input:
        unpack(settings("sweep")),
        tables=swept,
    output:
        OUT / "{experiment}/{sweep}.csv",
    log:
        LOGS / "{experiment}/{sweep}.log",
    wildcard_constraints:
        experiment=having(lambda experiment: experiment.sweep),
    localrule: True
    conda:
        environment
    resources:
        **needs(mem_mb=100),
    script:
        "../scripts/sweep.py"


rule sweep_figure:
    """The errors against the swept keys."""
    input:
        unpack(settings("sweep")),
        table=OUT / "{experiment}/{sweep}.csv",
    output:
        report(OUT / "{experiment}/figures/{sweep}.png", category="{experiment}"),
        OUT / "{experiment}/figures/{sweep}.pdf",
    log:
        LOGS / "{experiment}/figures/{sweep}.log",
    localrule: True
    conda:
        environment
    resources:
        **needs(mem_mb=100, seconds=0.5),
    script:
        "../scripts/sweep_figure.py"
