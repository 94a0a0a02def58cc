# The quick paper study of release 0.1.0. Never edit it to make a test pass.
outdir: results
seed: 1
paper: {quick: true}
experiments:
  cdm: &cdm
    nside: 128
    lmax: 256
    spectrum: {model: scdm}
    beam: {fwhm_arcmin: 40}
    noise: {model: radial, edge_ratio: 5, unit_snr_at: 180}
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 15, radius_deg: 18.5}}]
    bins: {count: 8, lmin: 2, lmax: 241}
    inputs: {count: 25}
    estimators: [likelihood, gls]
    realisations: 200

  gaussian_15: &pseudo
    <<: *cdm
    noise: {model: none}
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 15}}]
    bins: {count: 1}
    inputs: {ells: [12, 25, 50, 125, 200]}
    estimators: [gls]
    realisations: 500
  gaussian_5:
    <<: *pseudo
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 5}}]
  tophat_15:
    <<: *pseudo
    patches: [{lon: 0, lat: 90, window: {shape: tophat, radius_deg: 19.11}}]

  boomerang:
    <<: *cdm
    spectrum: {model: boomerang}
    noise: {model: pattern, contrast: 2, unit_snr_at: 200}
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 12, radius_deg: 15.5}}]
    realisations: 50

  radial_gaussian: &radial
    <<: *cdm
    inputs: {count: 50}
    estimators: [likelihood]
    realisations: 0
  radial_tophat:
    <<: *radial
    patches: [{lon: 0, lat: 90, window: {shape: tophat, radius_deg: 18.5}}]
  uniform_gaussian: &uniform
    <<: *radial
    noise: {model: uniform, unit_snr_at: 180}
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 15, radius_deg: 18}}]
    realisations: 1
  uniform_tophat:
    <<: *uniform
    patches: [{lon: 0, lat: 90, window: {shape: tophat, radius_deg: 18}}]

  planck: &planck
    <<: *cdm
    noise: {model: pattern, contrast: 5, unit_snr_at: 180}
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 15}}]
    realisations: 50

  fixed_sky:
    <<: *cdm
    fixed_sky: true
    estimators: [likelihood]
    realisations: 30

  whole_sky:
    <<: *cdm
    noise: {model: uniform, unit_snr_at: 180}
    patches: {grid: 48, window: {shape: gaussian, fwhm_deg: 15, radius_deg: 18}}
    patch_covariance: independent
    realisations: 3

  simulated_noise:
    <<: *planck
    estimators: [likelihood]
    noise_covariance: [analytic, 250, 1000]
