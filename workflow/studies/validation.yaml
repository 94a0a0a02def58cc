# The Monte Carlo checks of docs/validation.md that no other study makes.
outdir: results
seed: 1
experiments:
  on_pole:
    <<: &reference
      nside: 512
      lmax: 1024
      spectrum: {model: scdm}
      beam: {fwhm_arcmin: 10}
      noise: {model: radial, edge_ratio: 5, unit_snr_at: 520}
      patches:
        - {lon: 0, lat: 90, window: &gaussian {shape: gaussian, fwhm_deg: 15}}
      bins: {count: 20, lmin: 2, lmax: 1001}
      inputs: {count: 100}
      realisations: 2000
    noise_covariance: [analytic, 1000, 20000]
  off_pole:
    <<: *reference
    noise: {model: pattern, contrast: 5, unit_snr_at: 520}
    patches:
      - {lon: 40, lat: 25, window: *gaussian}
  grid_146:
    <<: &coarse
      nside: 128
      spectrum: {model: scdm}
      beam: {fwhm_arcmin: 40}
      noise: {model: uniform, unit_snr_at: 180}
      bins: {count: 8}
      realisations: 1000
    patches: {grid: 146, window: *gaussian}
  grid_400:
    <<: *coarse
    patches: {grid: 400, window: *gaussian}
  stripes: &stripes
    <<: *coarse
    noise: {model: one_over_f, unit_snr_at: 180, knee: 100, slope: 1}
    patches:
      - {lon: 40, lat: 25, window: {shape: gaussian, fwhm_deg: 30}}
    noise_covariance: [10000]
    realisations: 2000
  # Stripes that drown the signal in every bin.
  extreme_stripes:
    <<: *stripes
    noise: {model: one_over_f, unit_snr_at: 180, knee: 300, slope: 1.5}

  # The joint likelihood of many patches, with each shape of bin.
  joint_flat: &joint
    nside: 64
    spectrum: {model: scdm}
    beam: {fwhm_arcmin: 10}
    noise: {model: uniform, uk_arcmin: 700}
    patches: {grid: 146, window: {shape: gaussian, fwhm_deg: 15, radius_deg: 18}}
    bins: {edges: [2, 52, 102]}
    inputs: {ells: [6, 16, 26, 37, 47, 57, 67, 77, 88, 98, 108]}
    estimators: [likelihood, gls]
    realisations: 300
  joint_template:
    <<: *joint
    bins: {edges: [2, 52, 102], shape: template}

  # Forecasts for the three windows of windows.yaml, with other noise and on a smaller disc.
  even_gaussian:
    <<: &even
      <<: *reference
      noise: {model: uniform, unit_snr_at: 520}
      inputs: {}
      realisations: 0
  even_tophat:
    <<: *even
    patches: &tophat [{lon: 0, lat: 90, window: {shape: tophat, radius_deg: 19.11}}]
  even_adaptive:
    <<: *even
    patches: &adaptive [{lon: 0, lat: 90, window: {shape: adaptive, radius_deg: 19.11}}]
  steep_gaussian: &steep
    <<: *even
    noise: {model: radial, edge_ratio: 20, unit_snr_at: 520}
  steep_tophat: {<<: *steep, patches: *tophat}
  steep_adaptive: {<<: *steep, patches: *adaptive}
  small_gaussian: &small
    <<: *reference
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 6.28, radius_deg: 8}}]
    inputs: {}
    realisations: 0
  small_tophat:
    <<: *small
    patches: [{lon: 0, lat: 90, window: {shape: tophat, radius_deg: 8}}]
  small_adaptive:
    <<: *small
    patches: [{lon: 0, lat: 90, window: {shape: adaptive, radius_deg: 8}}]
