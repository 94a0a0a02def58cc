# Public files, which a study asks for by naming them under resources/.

from gaborcl._workflow.public_data import PUBLIC_FILES


rule download:
    """A public file that is absent, checked against its SHA-256."""
    output:
        # Without `update`, --forceall would delete a file that was put there by hand.
        update("resources/{file}"),
    log:
        LOGS / "_download/{file}.log",
    wildcard_constraints:
        file="|".join(map(re.escape, PUBLIC_FILES)),
    # A failure should come before any long work, and a cluster's nodes may have no network.
    priority: 5
    localrule: True
    conda:
        environment
    resources:
        **needs(),
    params:
        file=lambda wildcards: PUBLIC_FILES[wildcards.file],
    script:
        "../scripts/download.py"
