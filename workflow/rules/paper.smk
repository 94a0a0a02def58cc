# The paper's figures and claims. What they need is measured and stored first, then drawn.
# A {measure} is a function of gaborcl._paper.measure.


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
        measure="kernels|kernel_slices|covariance_widths|order_cut|recurrence",
    priority: 1
    conda:
        environment
    resources:
        **needs("paper_windows"),
    script:
        "../scripts/paper_measure.py"


rule paper_pair:
    """The covariance of a patch with a copy of it, so many degrees away."""
    input:
        unpack(settings("paper_survey")),
        survey=shared("survey.npz"),
    output:
        WORK / "{experiment}/paper/{measure}/{separation}.npz",
    log:
        LOGS / "{experiment}/paper/{measure}/{separation}.log",
    wildcard_constraints:
        measure="patch_pair",
    priority: 1
    conda:
        environment
    resources:
        **needs("paper_windows"),
    script:
        "../scripts/paper_measure.py"


rule paper_sky:
    """One sky without its noise, through several windows."""
    input:
        unpack(settings("paper_survey")),
        unpack(parts("survey", "basis")),
    output:
        WORK / "{experiment}/paper/{measure}.npz",
    log:
        LOGS / "{experiment}/paper/{measure}.log",
    wildcard_constraints:
        measure="one_sky",
    conda:
        environment
    resources:
        **needs("paper_windows"),
    script:
        "../scripts/paper_measure.py"


use rule paper_sky as paper_first_sky with:
    wildcard_constraints:
        measure="first_sky",
    resources:
        **needs("realisations"),


rule paper_forecast:
    """What is drawn around an experiment's estimates."""
    input:
        unpack(settings("paper_fits")),
        unpack(parts("survey", "weights", "tensors")),
    output:
        WORK / "{experiment}/paper/{measure}.npz",
    log:
        LOGS / "{experiment}/paper/{measure}.log",
    wildcard_constraints:
        measure="forecast",
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/paper_measure.py"


rule paper_standardised:
    """The realisations' pseudo-C_ℓ, standardised by the model."""
    input:
        unpack(settings("paper")),
        unpack(parts("weights")),
        data=realisations,
    output:
        WORK / "{experiment}/paper/{measure}.npz",
    log:
        LOGS / "{experiment}/paper/{measure}.log",
    wildcard_constraints:
        measure="standardised",
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/paper_measure.py"


rule paper_noise_slices:
    """A row of each noise covariance."""
    input:
        unpack(settings("paper")),
        unpack(noises),
        survey=shared("survey.npz"),
    output:
        WORK / "{experiment}/paper/{measure}.npz",
    log:
        LOGS / "{experiment}/paper/{measure}.log",
    wildcard_constraints:
        measure="noise_slices",
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/paper_measure.py"


rule paper_patch_averages:
    """The average of fits to single patches, for a batch of skies."""
    input:
        unpack(settings("paper_fits")),
        unpack(parts("weights", "tensors")),
        data=shared("realisations/{batch}.npz"),
    output:
        WORK / "{experiment}/paper/{measure}/{batch}.npz",
    log:
        LOGS / "{experiment}/paper/{measure}/{batch}.log",
    wildcard_constraints:
        measure="patch_averages",
    priority: 1
    conda:
        environment
    resources:
        **needs("paper_patch_averages"),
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
        **needs(mem_mb=150, seconds=1),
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
        **needs(mem_mb=150, seconds=5),
    params:
        paths=paper_sources,
        quick=lambda wildcards: study.config.paper.quick,
    script:
        "../scripts/paper_claims.py"
