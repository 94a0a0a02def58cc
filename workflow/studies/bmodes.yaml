# B modes on a deep patch, by each estimator on the same skies. See docs/polarisation.md.
outdir: results
seed: 1
compare: [standard, pure, holes]
experiments:
  pure: &deep
    nside: 128
    stokes: QU
    spectrum: {model: planck2018, r: 0}
    beam: {fwhm_arcmin: 60}
    # Q and U each have 3 µK·arcmin at best, and lumps of up to twice that.
    noise: {model: pattern, uk_arcmin: 3, contrast: 2, pol_ratio: 1}
    patches:
      - {lon: 0, lat: 90, window: {shape: adaptive, radius_deg: 19}}
    bins: {edges: [20, 55, 90, 125, 160, 195, 230], shape: template}
    error_bound: true
    parameters: [r, lensing]
    realisations: 3000

  # Without purification, the scatter of the E modes leaks into BB.
  standard:
    <<: *deep
    purify: false

  # Thirty sources are cut out at random. Pure B needs a taper around each, and qml does not.
  holes:
    <<: *deep
    estimators: [gls, qml]
    mask:
      holes: [
        [248, 78.6, 0.6], [140, 73.8, 0.6], [49, 71.4, 0.6], [260, 71.2, 0.6], [189, 81.8, 0.6],
        [112, 84.4, 0.6], [175, 78.1, 0.6], [320, 80.2, 0.6], [336, 77.2, 0.6], [129, 85.2, 0.6],
        [206, 81.9, 0.6], [116, 71.0, 0.6], [214, 82.9, 0.6], [122, 71.3, 0.6], [141, 80.2, 0.6],
        [320, 72.8, 0.6], [82, 83.0, 0.6], [224, 77.2, 0.6], [30, 74.1, 0.6], [300, 75.6, 0.6],
        [283, 71.3, 0.6], [86, 72.2, 0.6], [316, 79.1, 0.6], [21, 78.7, 0.6], [121, 78.3, 0.6],
        [54, 75.1, 0.6], [162, 89.0, 0.6], [287, 87.4, 0.6], [83, 79.4, 0.6], [19, 78.8, 0.6]
      ]
