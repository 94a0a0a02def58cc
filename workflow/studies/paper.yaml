# All 31 figures of Hansen, Górski & Hivon (2002), and its claims, in results/paper/.
# docs/paper.md says what was chosen where the paper is silent.
# Each experiment is an ordinary one: without `paper`, it gets its own tables and figures.
outdir: results
seed: 1
paper: {quick: false}
experiments:
  # Figures 16 to 20. Figures 1 to 7 take its resolution and spectrum.
  cdm: &cdm
    nside: 512
    lmax: 1024
    spectrum: {model: scdm}
    beam: {fwhm_arcmin: 10}
    noise: {model: radial, edge_ratio: 5, unit_snr_at: 520}
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 15, radius_deg: 18.5}}]
    bins: {count: 20, lmin: 2, lmax: 1001}
    inputs: {count: 100}
    estimators: [likelihood, gls]
    realisations: 5000

  # Figures 8 to 12: the pseudo-spectrum itself, with no noise and no fit.
  gaussian_15: &pseudo
    <<: *cdm
    noise: {model: none}
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 15}}]
    bins: {count: 1}
    inputs: {ells: [50, 100, 200, 500, 800]}
    estimators: [gls]
    realisations: 10000
    batch_size: 2500
  gaussian_5:
    <<: *pseudo
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 5}}]
  tophat_15:
    <<: *pseudo
    patches: [{lon: 0, lat: 90, window: {shape: tophat, radius_deg: 19.11}}]

  # Figures 13 and 14.
  boomerang:
    <<: *cdm
    spectrum: {model: boomerang}
    noise: {model: pattern, contrast: 2, unit_snr_at: 575}
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 12, radius_deg: 15.5}}]
    bins: {count: 20, lmin: 2, lmax: 960}
    inputs: {count: 100, lmin: 2, lmax: 960}
    realisations: 1000

  # Figures 15 and 23: both windows under both noises. Figures 24 to 27 pair uniform_gaussian's patch.
  radial_gaussian: &radial
    <<: *cdm
    inputs: {count: 200}
    estimators: [likelihood]
    realisations: 0
  radial_tophat:
    <<: *radial
    patches: [{lon: 0, lat: 90, window: {shape: tophat, radius_deg: 18.5}}]
  uniform_gaussian: &uniform
    <<: *radial
    noise: {model: uniform, unit_snr_at: 520}
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 15, radius_deg: 18}}]
    realisations: 1
  uniform_tophat:
    <<: *uniform
    patches: [{lon: 0, lat: 90, window: {shape: tophat, radius_deg: 18}}]

  # Figure 21. Under the window the noise has an rms of about 44 µK·arcmin.
  planck:
    <<: *cdm
    nside: 1024
    lmax: 2048
    beam: {fwhm_arcmin: 8}
    noise: {model: pattern, contrast: 5, uk_arcmin: 16.6}
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 15}}]
    bins: {count: 40, lmin: 2, lmax: 2048}
    inputs: {count: 200, lmin: 7, lmax: 2048}
    realisations: 100
    batch_size: 50

  # Figure 22.
  fixed_sky:
    <<: *cdm
    fixed_sky: true
    estimators: [likelihood]
    realisations: 300

  # Figures 28 and 29 show the first sky. The others give the claims their uncertainty.
  whole_sky:
    <<: *cdm
    noise: {model: uniform, unit_snr_at: 520}
    patches: {grid: 146, window: {shape: gaussian, fwhm_deg: 15, radius_deg: 18}}
    patch_covariance: independent
    realisations: 20
    batch_size: 8

  # Figures 30 and 31.
  simulated_noise:
    <<: *cdm
    noise: {model: pattern, contrast: 3, unit_snr_at: 520}
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 15}}]
    inputs: {count: 200}
    estimators: [likelihood]
    noise_covariance: [analytic, 1000, 20000]
    realisations: 100
    batch_size: 2500
