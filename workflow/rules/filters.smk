# The skies that a user's pipeline filters, and what any filter does.

for number, name in enumerate(with_pipeline(), 1):

    rule:
        """The skies for a pipeline to filter. Other bins, masks or software leave them alone."""
        name:
            "skies" if number == 1 else f"skies_{number}"
        input:
            unpack(settings("skies")),
            survey=survey_of_skies,
        output:
            list=OUT / "{experiment}/skies" / LIST_FILE,
            maps=[OUT / "{experiment}/skies" / f"{sky}.fits" for sky in study.skies(name)],
        log:
            LOGS / "{experiment}/skies.log",
        wildcard_constraints:
            experiment=re.escape(name),
        priority: 4
        conda:
            environment
        resources:
            **needs("skies"),
        script:
            "../scripts/skies.py"


rule filtered_skies:
    """Check the filtered copy of every sky. All that reads one waits for this."""
    input:
        unpack(settings("filtered_skies")),
        survey=shared("survey.npz"),
        list=sky_list,
    output:
        WORK / "{experiment}/filtered_skies.npz",
    log:
        LOGS / "{experiment}/filtered_skies.log",
    priority: 4
    conda:
        environment
    resources:
        **needs("filtered_skies"),
    script:
        "../scripts/filtered_skies.py"


rule transfer:
    """What each channel's filter leaves of the sky, and what it leaks."""
    input:
        unpack(settings("transfer")),
        unpack(parts("survey", "filter_response")),
    output:
        report(OUT / "{experiment}/transfer.csv", category="{experiment}"),
    log:
        LOGS / "{experiment}/transfer.log",
    wildcard_constraints:
        experiment=having(lambda experiment: experiment.filtered),
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/transfer.py"


rule transfer_figure:
    """The same as a figure."""
    input:
        unpack(settings("figure")),
        spectrum=shared("spectrum.npz"),
        table=OUT / "{experiment}/transfer.csv",
    output:
        report(OUT / "{experiment}/figures/transfer.png", category="{experiment}"),
        OUT / "{experiment}/figures/transfer.pdf",
    log:
        LOGS / "{experiment}/figures/transfer.log",
    localrule: True
    conda:
        environment
    resources:
        **needs(mem_mb=100, seconds=0.8),
    script:
        "../scripts/transfer_figure.py"
