# What the differences of splits, and of channels, show.


rule differences:
    """The noise and the null spectra of each channel's splits, with their simulations."""
    input:
        unpack(settings("differences")),
        unpack(parts("survey", "basis", "pair_weights")),
    output:
        WORK / "{experiment}/differences.npz",
    log:
        LOGS / "{experiment}/differences.log",
    priority: 2
    conda:
        environment
    resources:
        **needs("differences"),
    script:
        "../scripts/differences.py"


rule noise_spectra:
    """The measured noise beside the configured one."""
    input:
        unpack(settings("noise_spectra")),
        unpack(parts("pair_weights")),
        differences=shared("differences.npz"),
    output:
        report(OUT / "{experiment}/noise_spectra.csv", category="{experiment}"),
    log:
        LOGS / "{experiment}/noise_spectra.log",
    wildcard_constraints:
        experiment=having(lambda experiment: experiment.observed and experiment.has_splits),
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/noise_spectra.py"


rule null_tests:
    """The tests within each channel and between channels, and their probability together."""
    input:
        unpack(settings("null_tests")),
        unpack(null_test_inputs),
    output:
        table=report(OUT / "{experiment}/null_tests.csv", category="{experiment}"),
        arrays=OUT / "{experiment}/null_tests.npz",
    log:
        LOGS / "{experiment}/null_tests.log",
    wildcard_constraints:
        experiment=having(has_null_tests),
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/null_tests.py"


rule nulls_figure:
    """The null spectra, and the distribution of the probabilities."""
    input:
        unpack(settings("figure")),
        table=OUT / "{experiment}/null_tests.csv",
        arrays=OUT / "{experiment}/null_tests.npz",
    output:
        report(OUT / "{experiment}/figures/null_tests.png", category="{experiment}"),
        OUT / "{experiment}/figures/null_tests.pdf",
    log:
        LOGS / "{experiment}/figures/null_tests.log",
    localrule: True
    conda:
        environment
    resources:
        **needs(mem_mb=100, seconds=0.8),
    script:
        "../scripts/nulls_figure.py"
