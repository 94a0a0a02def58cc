# Figures, and the report.


rule patches_figure:
    """The weight that the windows and the mask give to the sky."""
    input:
        unpack(settings("patches_figure")),
        survey=shared("survey.npz"),
    output:
        report(OUT / "{experiment}/figures/patches.png", category="{experiment}"),
        OUT / "{experiment}/figures/patches.pdf",
    log:
        LOGS / "{experiment}/figures/patches.log",
    conda:
        environment
    resources:
        **needs("patches_figure"),
    script:
        "../scripts/patches_figure.py"


rule figure:
    """One figure of an experiment's band powers."""
    input:
        unpack(settings("figure")),
        spectrum=shared("spectrum.npz"),
        results=drawn,
    output:
        report(OUT / "{experiment}/figures/{figure}.png", category="{experiment}"),
        OUT / "{experiment}/figures/{figure}.pdf",
    log:
        LOGS / "{experiment}/figures/{figure}.log",
    wildcard_constraints:
        figure="bandpowers|errors|correlation|bias|noise_covariance|departures",
    localrule: True
    conda:
        environment
    resources:
        **needs(mem_mb=100, seconds=0.8),
    script:
        "../scripts/figure.py"


rule pairs_figure:
    """Every pair of channels, with the parts of its model."""
    input:
        unpack(settings("figure")),
        arrays=OUT / "{experiment}/cross_spectra.npz",
    output:
        report(OUT / "{experiment}/figures/cross_spectra.png", category="{experiment}"),
        OUT / "{experiment}/figures/cross_spectra.pdf",
    log:
        LOGS / "{experiment}/figures/cross_spectra.log",
    conda:
        environment
    resources:
        **needs(mem_mb=150, seconds=1),
    script:
        "../scripts/pairs_figure.py"


rule frequencies_figure:
    """The CMB, the foregrounds and the noise against frequency."""
    input:
        unpack(settings("figure")),
        unpack(pair_fit),
        arrays=OUT / "{experiment}/cross_spectra.npz",
    output:
        report(OUT / "{experiment}/figures/frequencies.png", category="{experiment}"),
        OUT / "{experiment}/figures/frequencies.pdf",
    log:
        LOGS / "{experiment}/figures/frequencies.log",
    wildcard_constraints:
        experiment=having(lambda experiment: experiment.foregrounds),
    conda:
        environment
    resources:
        **needs(mem_mb=150, seconds=1),
    script:
        "../scripts/frequencies_figure.py"


rule comparison:
    """One figure of the experiments in `compare`."""
    input:
        tables=compared,
        settings=lambda wildcards: trigger(f"_comparison_{wildcards.figure}", compared(wildcards)),
    output:
        report(OUT / "comparison/{figure}.png", category="comparison"),
        OUT / "comparison/{figure}.pdf",
    log:
        LOGS / "_comparison_{figure}.log",
    wildcard_constraints:
        figure="|".join(study.config.comparisons),
    localrule: True
    conda:
        environment
    resources:
        **needs(mem_mb=100, seconds=0.5),
    params:
        names=lambda wildcards: study.config.comparisons[wildcards.figure],
    script:
        "../scripts/comparison.py"


rule html_report:
    """One self-contained page with the results and the settings."""
    input:
        results=reported,
        settings=lambda wildcards: trigger(
            "_paper/report" if study.config.paper else "_report", config_text()
        ),
    output:
        study.report,
    log:
        LOGS / "_report.log",
    localrule: True
    conda:
        environment
    resources:
        **needs(mem_mb=100),
    params:
        sections=lambda wildcards: sections(),
        settings=config_text,
        captions=catalogue.captions(),
    script:
        "../scripts/html_report.py"
