# What does filtering the scans cost a B-mode survey? See docs/filters.md.
outdir: results
compare: [unfiltered, filtered]
experiments:
  unfiltered: &survey
    nside: 64
    stokes: QU
    spectrum: {model: planck2018, r: 0}
    beam: {fwhm_arcmin: 60}
    noise: {model: radial, edge_ratio: 3, uk_arcmin: 2, pol_ratio: 1}
    patches:
      - {lon: 0, lat: -45, window: {shape: adaptive, radius_deg: 25}}
    bins: {edges: [25, 45, 65, 85, 105, 129], shape: template}
    parameters: [r, lensing]
    estimators: [gls, qml]
    error_bound: true

  filtered:
    <<: *survey
    filter:
      scans: {order: 3, angles_deg: [35, -35, 60, -60], length_deg: 45}
    error_bound: auto
    realisations: 1000

  orders:
    <<: *survey
    filter:
      scans: {order: 3, angles_deg: [35, -35, 60, -60], length_deg: 45}
    estimators: gls
    error_bound: auto
    error_accuracy: 0.02
    sweep:
      filter.scans.order: [0, 1, 5]
