# What is observed. These steps can still find bad input, so they go first.


rule spectrum:
    """The sky's C_ℓ, from CAMB or a file."""
    input:
        unpack(settings("spectrum")),
    output:
        WORK / "{experiment}/spectrum.npz",
    log:
        LOGS / "{experiment}/spectrum.log",
    priority: 4
    conda:
        environment
    threads: cores("spectrum")
    resources:
        **needs("spectrum"),
    script:
        "../scripts/spectrum.py"


rule survey:
    """The patches, with their pixels, mask, noise, windows and input multipoles."""
    input:
        unpack(settings("survey")),
        spectrum=shared("spectrum.npz"),
    output:
        survey=WORK / "{experiment}/survey.npz",
        sizes=WORK / "{experiment}" / SIZES_FILE,
    log:
        LOGS / "{experiment}/survey.log",
    priority: 4
    conda:
        environment
    threads: cores("survey")
    resources:
        **needs("survey"),
    script:
        "../scripts/survey.py"


rule observed:
    """The pseudo-C_ℓ of the observed map."""
    input:
        unpack(settings("observed")),
        survey=shared("survey.npz"),
    output:
        WORK / "{experiment}/observed.npz",
    log:
        LOGS / "{experiment}/observed.log",
    priority: 4
    conda:
        environment
    threads: cores("observed")
    resources:
        **needs("observed"),
    script:
        "../scripts/observed.py"
