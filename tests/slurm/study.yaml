# Small, but with every kind of job that a study of one patch has.
experiments:
  small:
    nside: 128
    spectrum: {model: scdm}
    beam: {fwhm_arcmin: 40}
    noise: {model: radial, unit_snr_at: 150}
    patches:
      - {lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 20}}
    bins: {count: 6}
    noise_covariance: [analytic, 1000]
    estimators: [gls, likelihood, qml]
    realisations: 600
