# The paper's figures and claims. What they need is measured and stored first, then drawn.


rule paper_windows:
    """What windows do to the pseudo-spectrum, and the trial of the recurrence."""
    input:
        unpack(settings("paper_survey")),
        survey=shared("survey.npz"),
    output:
        WORK / "{experiment}/paper/{measure}.npz",
    log:
        LOGS / "{experiment}/paper/{measure}.log",
    wildcard_constraints:
        measure="kernels|kernel_slices|covariance_widths|order_cut|recurrence|one_sky",
    priority: 1
    conda:
        environment
    resources:
        **needs("limits"),
    script:
        "../scripts/paper_measure.py"


rule paper_pair:
    """The covariance of a patch with a copy of it."""
    input:
        unpack(settings("paper_survey")),
        survey=shared("survey.npz"),
    output:
        WORK / "{experiment}/paper/{measure,patch_pair}/{separation}.npz",
    log:
        LOGS / "{experiment}/paper/{measure,patch_pair}/{separation}.log",
    priority: 1
    conda:
        environment
    resources:
        **needs("limits"),
    script:
        "../scripts/paper_measure.py"


rule paper_forecast:
    """What is drawn around an experiment's estimates."""
    input:
        unpack(settings("paper_fits")),
        survey=shared("survey.npz"),
        model=shared("model.npz"),
        basis=basis,
    output:
        WORK / "{experiment}/paper/{measure,forecast|first_sky}.npz",
    log:
        LOGS / "{experiment}/paper/{measure,forecast|first_sky}.log",
    conda:
        environment
    resources:
        **needs("limits"),
    script:
        "../scripts/paper_measure.py"


rule paper_standardised:
    """x"""
    input:
        unpack(settings("paper")),
        model=shared("model.npz"),
        realisations=realisations,
    output:
        WORK / "{experiment}/paper/{measure,standardised}.npz",
    log:
        LOGS / "{experiment}/paper/{measure,standardised}.log",
    conda:
        environment
    resources:
        **needs("limits"),
    script:
        "../scripts/paper_measure.py"


rule paper_noise_slices:
    """x"""
    input:
        unpack(settings("paper")),
        models=models,
    output:
        WORK / "{experiment}/paper/{measure,noise_slices}.npz",
    log:
        LOGS / "{experiment}/paper/{measure,noise_slices}.log",
    conda:
        environment
    resources:
        **needs("limits"),
    script:
        "../scripts/paper_measure.py"


rule paper_patch_averages:
    """x"""
    input:
        unpack(settings("paper_fits")),
        model=shared("model.npz"),
        data=shared("realisations/{batch}.npz"),
    output:
        WORK / "{experiment}/paper/{measure,patch_averages}/{batch}.npz",
    log:
        LOGS / "{experiment}/paper/{measure,patch_averages}/{batch}.log",
    conda:
        environment
    resources:
        **needs("fits"),
    script:
        "../scripts/paper_measure.py"


rule paper_curves:
    """A figure of curves and points, with its numbers as a table."""
    input:
        unpack(paper_inputs),
    output:
        report(OUT / "paper/figures/{figure}.png", category="paper"),
        OUT / "paper/figures/{figure}.pdf",
        OUT / "paper/figures/{figure}.csv",
    log:
        LOGS / "_paper/{figure}.log",
    wildcard_constraints:
        figure=catalogue.names("csv"),
    conda:
        environment
    resources:
        **needs(mem_mb=400, seconds=1),
    params:
        paths=paper_sources,
        quick=lambda wildcards: study.config.paper.quick,
    script:
        "../scripts/paper_figure.py"


# A figure of matrices or maps, with its numbers as arrays.
use rule paper_curves as paper_image with:
    output:
        report(OUT / "paper/figures/{figure}.png", category="paper"),
        OUT / "paper/figures/{figure}.pdf",
        OUT / "paper/figures/{figure}.npz",
    wildcard_constraints:
        figure=catalogue.names("npz"),


rule paper_claims:
    """Each claim of the paper, measured and judged."""
    input:
        unpack(paper_inputs),
    output:
        multiext(str(OUT / "paper/claims"), ".csv", ".html", ".md"),
    log:
        LOGS / "_paper/claims.log",
    conda:
        environment
    resources:
        **needs(mem_mb=400, seconds=5),
    params:
        paths=paper_sources,
        quick=lambda wildcards: study.config.paper.quick,
    script:
        "../scripts/paper_claims.py"
