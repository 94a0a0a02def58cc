# Every pair of channels, and the fit of the CMB and the foregrounds to them all.


rule cross_weights:
    """The weights that take each pair's pseudo-C_ℓ to its band powers, and their windows."""
    input:
        unpack(settings("cross_weights/{noise}")),
        survey=shared("survey.npz"),
        kernel=shared("kernel.npz"),
        noise=shared("noise/{noise}.npz"),
        weights=shared("weights/{noise}.npz"),
    output:
        WORK / "{experiment}/cross_weights/{noise}.npz",
    log:
        LOGS / "{experiment}/cross_weights/{noise}.log",
    priority: 3
    conda:
        environment
    resources:
        **needs("cross_weights"),
    script:
        "../scripts/cross_weights.py"


rule cross_probes:
    """One stream of pairs of maps, for the covariance of every pair of channels."""
    input:
        unpack(settings("cross_probes/{noise}")),
        survey=shared("survey.npz"),
        basis=shared("basis.npz"),
        noise=shared("noise/{noise}.npz"),
        weights=shared("weights/{noise}.npz"),
        cross_weights=shared("cross_weights/{noise}.npz"),
    output:
        WORK / "{experiment}/cross_probes/{noise}/{stream}.npz",
    log:
        LOGS / "{experiment}/cross_probes/{noise}/{stream}.log",
    priority: 2
    conda:
        environment
    threads: cores("cross_probes")
    resources:
        **needs("cross_probes"),
    script:
        "../scripts/cross_probes.py"


rule cross_covariance:
    """The true covariance of the pairs' band powers."""
    input:
        unpack(settings("cross_covariance/{noise}")),
        probes=cross_probes,
    output:
        WORK / "{experiment}/cross_covariance/{noise}.npz",
    log:
        LOGS / "{experiment}/cross_covariance/{noise}.log",
    priority: 3
    conda:
        environment
    resources:
        **needs("results"),
    script:
        "../scripts/cross_covariance.py"


rule source_spectra:
    """One stream of simulations of each source apart, for each joint fit's errors and χ²."""
    input:
        unpack(settings("source_spectra")),
        survey=shared("survey.npz"),
        basis=shared("basis.npz"),
        kernel=shared("kernel.npz"),
        weights=shared("weights/analytic.npz"),
        cross_weights=shared("cross_weights/analytic.npz"),
    output:
        WORK / "{experiment}/source_spectra/{stream}.npz",
    log:
        LOGS / "{experiment}/source_spectra/{stream}.log",
    priority: 2
    conda:
        environment
    resources:
        **needs("source_spectra"),
    script:
        "../scripts/source_spectra.py"


rule joint_fits:
    """The CMB and the foregrounds of a batch of realisations."""
    input:
        unpack(settings("gls/analytic")),
        unpack(pair_files),
        sources=source_spectra,
        data=shared("realisations/{batch}.npz"),
    output:
        cmb=WORK / "{experiment}/gls/analytic/{batch}.npz",
        foregrounds=WORK / "{experiment}/gls/analytic/foregrounds/{batch}.npz",
    log:
        LOGS / "{experiment}/gls/analytic/{batch}.log",
    priority: 1
    conda:
        environment
    resources:
        **needs("joint_fits"),
    params:
        indices=indices,
    script:
        "../scripts/joint_fits.py"


rule joint_map:
    """The CMB and the foregrounds of the observed maps."""
    input:
        unpack(settings("gls_map")),
        unpack(pair_files),
        sources=source_spectra,
        observed=shared("observed.npz"),
    output:
        WORK / "{experiment}/gls_map.npz",
    log:
        LOGS / "{experiment}/gls_map.log",
    conda:
        environment
    resources:
        **needs("joint_map"),
    script:
        "../scripts/joint_map.py"


rule cross_spectra:
    """Every pair's band powers, for the forecast, the realisations and the maps."""
    input:
        unpack(settings("cross_spectra")),
        unpack(pair_files),
        data=realisations,
        observed=observed,
        fit=joint_map,
    output:
        table=OUT / "{experiment}/cross_spectra.csv",
        arrays=OUT / "{experiment}/cross_spectra.npz",
        sacc=OUT / "{experiment}/cross_spectra.sacc.fits",
        noise=OUT / "{experiment}/cross_spectra.noise.sacc.fits",
        fiducial=OUT / "{experiment}/cross_spectra.fiducial.sacc.fits",
    log:
        LOGS / "{experiment}/cross_spectra.log",
    wildcard_constraints:
        experiment=having(reports_pairs),
    conda:
        environment
    resources:
        **needs("cross_spectra"),
    script:
        "../scripts/cross_spectra.py"


rule foregrounds:
    """The foreground parameters, for the forecast, the realisations and the maps."""
    input:
        unpack(settings("foregrounds")),
        unpack(pair_files),
        fits=foreground_fits,
        fit=joint_map,
    output:
        table=report(OUT / "{experiment}/foregrounds.csv", category="{experiment}"),
        arrays=OUT / "{experiment}/foregrounds.npz",
    log:
        LOGS / "{experiment}/foregrounds.log",
    wildcard_constraints:
        experiment=having(fits_foregrounds),
    conda:
        environment
    resources:
        **needs("estimates"),
    script:
        "../scripts/foregrounds.py"
