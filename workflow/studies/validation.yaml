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

  # Ordinary patches on which an M from the pole is far off.
  adaptive_off_pole:
    <<: &ordinary
      nside: 64
      lmax: 191
      spectrum: {model: planck2018}
      beam: {fwhm_arcmin: 120}
      noise: {model: none}
      bins: {edges: [2, 44, 86, 129], shape: template}
      remove_dipole: true
      realisations: 10000
    beam: {fwhm_arcmin: 60}
    noise: {model: uniform, uk_arcmin: 1100}
    patches: [{lon: 30, lat: 50, window: {shape: adaptive, radius_deg: 19}}]
    bins: {edges: [2, 34, 66, 98, 129], shape: template}
  tophat_8:
    <<: *ordinary
    noise: {model: uniform, uk_arcmin: 30}
    patches: [{lon: 30, lat: 50, window: {shape: tophat, radius_deg: 8}}]
  hemisphere:
    <<: *ordinary
    patches: [{lon: 0, lat: -90, window: {shape: tophat, radius_deg: 90}}]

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

  # The rest is what `python workflow/studies/random_configs.py draw` prints.
  random_00:
    stokes: I
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 88}
    noise: {model: one_over_f, knee: 21, unit_snr_at: 33}
    remove_dipole: false
    patches: {grid: 6, window: {shape: tophat, radius_deg: 38, taper_deg: 10}}
    mask: {holes: [[205.1, -60.2, 3.2], [220.4, -68.1, 2.7], [226.1, 4.0, 1.6], [18.3, 74.7, 1.4],
      [109.5, 26.8, 3.1], [31.8, -41.5, 2.5], [91.5, -31.6, 1.4], [315.5, -5.7, 2.6], [193.7, -26.4,
      1.9], [350.5, -36.0, 1.7], [123.8, 20.1, 2.3], [203.3, -4.9, 1.5], [205.9, -25.8, 3.4], [83.7,
      -24.5, 1.3], [358.5, -16.0, 3.3], [43.7, 53.6, 2.4], [259.7, 70.4, 3.1], [192.0, 70.3, 2.8],
      [350.2, -28.0, 2.5], [79.7, -9.3, 2.1]]}
    bins: {count: 2, lmin: 15, lmax: 64, shape: flat}
    noise_covariance: [8000]
    realisations: 2000
  random_01:
    stokes: I
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 232}
    noise: {model: pattern, contrast: 6, unit_snr_at: 57}
    remove_dipole: true
    patches: footprint
    mask: {holes: [[255.7, 28.6, 52], [34.8, 3.9, 49], [280.4, 21.4, 74], [110.3, 19.9, 58]]}
    bins: {count: 2, lmin: 4, lmax: 64, shape: flat}
    realisations: 2000
  random_02:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 76}
    noise: {model: uniform, unit_snr_at: 111}
    remove_dipole: true
    patches: [{lon: 260.8, lat: 3.0, window: {shape: adaptive, radius_deg: 54}}]
    mask: {holes: [[232.8, -2.0, 1.7], [230.7, -35.3, 1.0], [257.9, 30.3, 1.2]], taper_deg: 0}
    bins: {count: 8, lmin: 4, lmax: 128, shape: template}
    realisations: 2000
  random_03:
    stokes: I
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 110}
    noise: {model: none}
    remove_dipole: true
    patches: [{lon: 177.1, lat: 26.4, window: {shape: tophat, radius_deg: 32, taper_deg: 8}},
      {lon: 188.5, lat: -12.4, window: {shape: tophat, radius_deg: 32, taper_deg: 0}}, {lon: 134.6,
      lat: 29.3, window: {shape: adaptive, radius_deg: 32}}, {lon: 154.5, lat: 9.2,
      window: {shape: gaussian, fwhm_deg: 25.1}}]
    bins: {count: 7, lmin: 2, lmax: 128, shape: template}
    cross_map: {beam: {fwhm_arcmin: 46}, noise: {model: radial, edge_ratio: 3, unit_snr_at: 112}}
    realisations: 2000
  random_04:
    stokes: I
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 119}
    noise: {model: none}
    remove_dipole: false
    patches: [{lon: 146.3, lat: -18.6, window: {shape: gaussian, fwhm_deg: 15.7}}]
    bins: {count: 2, lmin: 6, lmax: 64, shape: template}
    realisations: 2000
  random_05:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 46}
    noise: {model: one_over_f, knee: 77, unit_snr_at: 49}
    remove_dipole: true
    patches: [{lon: 0, lat: -90, window: {shape: tophat, radius_deg: 52, taper_deg: 0}}]
    bins: {count: 8, lmin: 20, lmax: 128, shape: flat}
    noise_covariance: [8000]
    realisations: 2000
  random_06:
    stokes: I
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 257}
    noise: {model: one_over_f, knee: 18, unit_snr_at: 20}
    remove_dipole: false
    patches: footprint
    mask: {holes: [[88.8, 15.2, 2.8], [93.1, -21.5, 2.4], [71.9, -22.4, 2.0], [18.9, 65.4, 75],
      [80.3, 5.1, 41], [274.3, 28.7, 41], [280.2, 4.2, 71]]}
    bins: {count: 2, lmin: 8, lmax: 64, shape: flat}
    noise_covariance: [8000]
    realisations: 2000
  random_07:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 107}
    noise: {model: uniform, unit_snr_at: 57}
    remove_dipole: false
    patches: [{lon: 15.5, lat: -2.3, window: {shape: tophat, radius_deg: 29, taper_deg: 7}}]
    bins: {count: 8, lmin: 2, lmax: 128, shape: template}
    realisations: 2000
  random_08:
    stokes: I
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 64}
    noise: {model: one_over_f, knee: 65, unit_snr_at: 120}
    remove_dipole: true
    patches: [{lon: 0, lat: -90, window: {shape: gaussian, fwhm_deg: 14.1}}]
    bins: {count: 7, lmin: 2, lmax: 128, shape: flat}
    noise_covariance: [8000]
    realisations: 2000
  random_09:
    stokes: I
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 99}
    noise: {model: uniform, unit_snr_at: 101}
    remove_dipole: true
    patches: [{lon: 295.8, lat: -20.5, window: {shape: gaussian, fwhm_deg: 31.4}}]
    bins: {count: 8, lmin: 2, lmax: 128, shape: flat}
    realisations: 2000
  random_10:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 40}
    noise: {model: one_over_f, knee: 46, unit_snr_at: 42}
    remove_dipole: true
    patches: [{lon: 214.9, lat: 48.7, window: {shape: gaussian, fwhm_deg: 26.7}}, {lon: 147.8,
      lat: 40.2, window: {shape: gaussian, fwhm_deg: 26.7}}]
    bins: {count: 6, lmin: 9, lmax: 128, shape: template}
    noise_covariance: [8000]
    realisations: 2000
  random_11:
    stokes: I
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 92}
    noise: {model: none}
    remove_dipole: false
    patches: [{lon: 199.8, lat: -62.1, window: {shape: adaptive, radius_deg: 19}}]
    mask: {holes: [[209.9, -73.7, 2.8], [236.1, -74.5, 1.3], [197.0, -49.6, 1.7]], taper_deg: 0}
    bins: {count: 2, lmin: 9, lmax: 64, shape: template}
    realisations: 2000
  random_12:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 77}
    noise: {model: pattern, contrast: 6, unit_snr_at: 116}
    remove_dipole: true
    patches: [{lon: 306.2, lat: 3.3, window: {shape: adaptive, radius_deg: 52}}]
    bins: {count: 8, lmin: 2, lmax: 128, shape: flat}
    cross_map: {beam: {fwhm_arcmin: 88}, noise: {model: none}}
    realisations: 2000
  random_13:
    stokes: I
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 71}
    noise: {model: none}
    remove_dipole: false
    patches: [{lon: 164.7, lat: -5.6, window: {shape: tophat, radius_deg: 33, taper_deg: 8}},
      {lon: 147.4, lat: -32.0, window: {shape: adaptive, radius_deg: 33}}, {lon: 184.7, lat: 17.2,
      window: {shape: adaptive, radius_deg: 33}}, {lon: 213.3, lat: -1.1, window: {shape: adaptive,
      radius_deg: 33}}]
    bins: {count: 2, lmin: 7, lmax: 64, shape: flat}
    realisations: 2000
  random_14:
    stokes: I
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 247}
    noise: {model: radial, edge_ratio: 5, unit_snr_at: 61}
    remove_dipole: true
    patches: [{lon: 73.2, lat: 13.6, window: {shape: tophat, radius_deg: 19, taper_deg: 0}}]
    mask: {holes: [[55.3, 21.0, 2.2], [78.3, 4.6, 2.6], [67.6, -3.4, 1.9], [55.8, 7.2, 2.0], [56.4,
      17.5, 2.9], [81.6, 27.5, 2.3], [73.7, 15.3, 3.5], [88.9, 7.2, 1.9], [67.5, 10.7, 2.8], [59.6,
      17.5, 3.3]], taper_deg: 0}
    bins: {count: 3, lmin: 2, lmax: 64, shape: flat}
    cross_map: {beam: {fwhm_arcmin: 165}, noise: {model: radial, edge_ratio: 3, unit_snr_at: 45}}
    realisations: 2000
  random_15:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 90}
    noise: {model: uniform, unit_snr_at: 44}
    remove_dipole: true
    patches: [{lon: 311.0, lat: -47.0, window: {shape: tophat, radius_deg: 12, taper_deg: 0}}]
    bins: {count: 2, lmin: 2, lmax: 128, shape: flat}
    realisations: 2000
  random_16:
    stokes: I
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 198}
    noise: {model: none}
    remove_dipole: false
    patches: [{lon: 328.9, lat: -10.6, window: {shape: gaussian, fwhm_deg: 29.8}}]
    mask: {holes: [[354.9, -32.4, 3.7], [313.8, 17.7, 3.3], [311.0, 10.6, 2.5]], taper_deg: 0}
    bins: {count: 2, lmin: 14, lmax: 64, shape: flat}
    realisations: 2000
  random_17:
    stokes: I
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 234}
    noise: {model: radial, edge_ratio: 11, unit_snr_at: 27}
    remove_dipole: false
    patches: {grid: 21, window: {shape: gaussian, fwhm_deg: 14.9}}
    mask: {holes: [[172.5, 65.4, 1.5], [141.0, -64.1, 1.3], [323.6, 26.6, 2.6], [182.6, -3.7, 2.7],
      [296.4, -19.9, 2.7], [61.5, -6.9, 1.4], [203.8, -30.6, 3.2], [158.9, 28.7, 2.9], [43.0, 44.0,
      2.6], [102.6, 8.4, 2.7], [128.7, 15.2, 2.5], [50.6, 57.3, 3.1], [192.1, 17.7, 2.1], [61.4,
      -67.8, 2.7], [243.5, 35.2, 2.3], [329.7, -38.0, 2.9], [4.9, -64.2, 1.8], [13.1, -22.8, 2.3],
      [164.3, -52.3, 2.6], [289.2, 20.9, 1.6]], taper_deg: 0}
    bins: {count: 2, lmin: 12, lmax: 64, shape: flat}
    cross_map: {beam: {fwhm_arcmin: 207}, noise: {model: pattern, contrast: 4, unit_snr_at: 24}}
    realisations: 2000
  random_18:
    stokes: I
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 65}
    noise: {model: one_over_f, knee: 28, unit_snr_at: 60}
    remove_dipole: false
    patches: [{lon: 38.1, lat: -18.0, window: {shape: adaptive, radius_deg: 44}}]
    mask: {holes: [[34.7, -37.6, 2.0], [10.3, -1.6, 3.2], [24.6, -0.6, 3.5], [13.3, -47.3, 1.8],
      [40.2, -23.0, 2.6], [81.0, -30.8, 2.5], [0.8, -0.5, 2.9], [11.2, -19.9, 2.4], [33.8, -39.5,
      3.6], [34.6, -58.2, 2.5]]}
    bins: {count: 7, lmin: 2, lmax: 64, shape: flat}
    noise_covariance: [8000]
    realisations: 2000
  random_19:
    stokes: I
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 108}
    noise: {model: one_over_f, knee: 26, unit_snr_at: 38}
    remove_dipole: false
    patches: footprint
    mask: {holes: [[231.9, -22.2, 72], [260.9, -17.4, 62], [82.5, -3.6, 73], [154.7, -45.9, 43]],
      taper_deg: 0}
    bins: {count: 5, lmin: 6, lmax: 64, shape: template}
    noise_covariance: [8000]
    realisations: 2000
  random_20:
    stokes: I
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 33}
    noise: {model: pattern, contrast: 3, unit_snr_at: 44}
    remove_dipole: true
    patches: [{lon: 0, lat: -90, window: {shape: tophat, radius_deg: 8, taper_deg: 0}}, {lon: 340.1,
      lat: -86.3, window: {shape: tophat, radius_deg: 8, taper_deg: 0}}]
    bins: {count: 2, lmin: 30, lmax: 128, shape: flat}
    realisations: 2000
  random_21:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 63}
    noise: {model: pattern, contrast: 3, unit_snr_at: 96}
    remove_dipole: true
    patches: [{lon: 0, lat: -90, window: {shape: gaussian, fwhm_deg: 29.8}}, {lon: 215.4,
      lat: -53.3, window: {shape: adaptive, radius_deg: 38}}]
    mask: {holes: [[321.6, -79.5, 0.7], [56.1, -61.8, 1.5], [210.7, -80.6, 1.1]]}
    bins: {count: 8, lmin: 8, lmax: 128, shape: template}
    realisations: 2000
  random_22:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 39}
    noise: {model: one_over_f, knee: 64, unit_snr_at: 77}
    remove_dipole: false
    patches: [{lon: 297.1, lat: 20.4, window: {shape: gaussian, fwhm_deg: 7.9}}]
    bins: {count: 2, lmin: 13, lmax: 128, shape: flat}
    noise_covariance: [8000]
    realisations: 2000
  random_23:
    stokes: I
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 119}
    noise: {model: none}
    remove_dipole: true
    patches: [{lon: 137.9, lat: -53.8, window: {shape: gaussian, fwhm_deg: 11.8}}]
    mask: {holes: [[147.5, -48.7, 0.9], [134.5, -52.9, 1.0], [132.3, -62.5, 0.6]], taper_deg: 0}
    bins: {count: 2, lmin: 2, lmax: 128, shape: flat}
    realisations: 2000
  random_24:
    stokes: I
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 103}
    noise: {model: one_over_f, knee: 56, unit_snr_at: 54}
    remove_dipole: false
    patches: [{lon: 67.4, lat: -9.8, window: {shape: adaptive, radius_deg: 16}}]
    mask: {holes: [[54.1, -9.4, 1.3], [70.3, -16.5, 1.3], [70.8, -24.4, 0.9]]}
    bins: {count: 5, lmin: 2, lmax: 128, shape: flat}
    noise_covariance: [8000]
    realisations: 2000
  random_25:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 57}
    noise: {model: one_over_f, knee: 25, unit_snr_at: 44}
    remove_dipole: false
    patches: [{lon: 97.0, lat: -48.6, window: {shape: gaussian, fwhm_deg: 6.3}}, {lon: 96.6,
      lat: -59.3, window: {shape: adaptive, radius_deg: 8}}, {lon: 90.7, lat: -52.7,
      window: {shape: adaptive, radius_deg: 8}}, {lon: 109.3, lat: -51.8, window: {shape: gaussian,
      fwhm_deg: 6.3}}]
    mask: {holes: [[106.6, -52.5, 1.5], [91.7, -55.4, 1.7], [86.4, -48.4, 1.4], [104.2, -43.1, 1.7],
      [106.4, -49.3, 0.9], [104.1, -45.9, 1.1], [101.6, -53.9, 0.8], [93.5, -46.5, 1.8], [94.8,
      -43.7, 1.1], [100.5, -47.5, 1.8]]}
    bins: {count: 2, lmin: 15, lmax: 128, shape: template}
    noise_covariance: [8000]
    realisations: 2000
  random_26:
    stokes: I
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 198}
    noise: {model: pattern, contrast: 2, unit_snr_at: 61}
    remove_dipole: false
    patches: [{lon: 11.6, lat: 3.6, window: {shape: adaptive, radius_deg: 15}}, {lon: 14.4,
      lat: 16.3, window: {shape: gaussian, fwhm_deg: 11.8}}]
    mask: {holes: [[15.7, 17.7, 1.1], [14.7, 11.1, 2.7], [8.3, -6.9, 3.4], [11.2, -9.3, 3.4], [0.6,
      7.2, 3.4], [7.6, 7.8, 2.8], [10.8, -1.9, 3.5], [0.2, 12.3, 1.6], [2.9, 9.9, 1.7], [9.8, 17.6,
      3.2]], taper_deg: 0}
    bins: {count: 2, lmin: 2, lmax: 64, shape: template}
    realisations: 2000
  random_27:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 36}
    noise: {model: uniform, unit_snr_at: 120}
    remove_dipole: false
    patches: [{lon: 10.8, lat: 36.0, window: {shape: tophat, radius_deg: 39, taper_deg: 0}}]
    mask: {holes: [[359.4, 47.7, 1.1], [40.9, 32.3, 0.8], [351.7, 58.3, 0.8], [37.8, 12.4, 0.7],
      [60.8, 42.5, 1.1], [346.4, 33.5, 0.9], [6.0, 15.3, 0.6], [37.7, 8.6, 0.7], [26.2, 7.1, 1.6],
      [357.3, 2.8, 1.2]], taper_deg: 0}
    bins: {count: 8, lmin: 2, lmax: 128, shape: flat}
    realisations: 2000
  random_28:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 46}
    noise: {model: none}
    remove_dipole: false
    patches: [{lon: 130.7, lat: -44.2, window: {shape: gaussian, fwhm_deg: 15.7}}, {lon: 103.7,
      lat: -38.5, window: {shape: tophat, radius_deg: 20, taper_deg: 0}}, {lon: 140.5, lat: -19.4,
      window: {shape: gaussian, fwhm_deg: 15.7}}, {lon: 164.0, lat: -34.0, window: {shape: gaussian,
      fwhm_deg: 15.7}}]
    mask: {holes: [[126.7, -32.7, 1.5], [143.0, -62.5, 1.7], [156.7, -51.9, 0.9], [146.2, -56.2,
      1.2], [103.6, -41.7, 1.5], [136.6, -52.2, 1.5], [107.7, -53.1, 1.8], [156.8, -50.8, 1.4],
      [140.9, -33.5, 0.6], [140.3, -46.2, 1.0]]}
    bins: {count: 3, lmin: 2, lmax: 128, shape: template}
    realisations: 2000
  random_29:
    stokes: I
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 177}
    noise: {model: none}
    remove_dipole: false
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 30.6}}]
    bins: {count: 4, lmin: 2, lmax: 64, shape: flat}
    realisations: 2000
  random_30:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 109}
    noise: {model: pattern, contrast: 3, unit_snr_at: 107}
    remove_dipole: true
    patches: [{lon: 325.0, lat: 68.3, window: {shape: gaussian, fwhm_deg: 8.6}}]
    mask: {holes: [[328.8, 61.8, 0.8], [327.7, 78.9, 1.3], [336.2, 66.0, 1.6]], taper_deg: 0}
    bins: {count: 4, lmin: 2, lmax: 128, shape: template}
    cross_map: {beam: {fwhm_arcmin: 126}, noise: {model: pattern, contrast: 6, unit_snr_at: 84}}
    realisations: 2000
  random_31:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 72}
    noise: {model: radial, edge_ratio: 3, unit_snr_at: 71}
    remove_dipole: false
    patches: [{lon: 44.4, lat: -60.0, window: {shape: tophat, radius_deg: 18, taper_deg: 4}},
      {lon: 36.2, lat: -33.9, window: {shape: adaptive, radius_deg: 18}}, {lon: 30.5, lat: -38.7,
      window: {shape: adaptive, radius_deg: 18}}, {lon: 30.1, lat: -44.6, window: {shape: gaussian,
      fwhm_deg: 14.1}}]
    bins: {count: 2, lmin: 30, lmax: 128, shape: template}
    realisations: 2000
  random_32:
    stokes: I
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 119}
    noise: {model: uniform, unit_snr_at: 34}
    remove_dipole: false
    patches: [{lon: 308.4, lat: -63.7, window: {shape: adaptive, radius_deg: 32}}]
    bins: {count: 5, lmin: 2, lmax: 64, shape: template}
    cross_map: {beam: {fwhm_arcmin: 108}, noise: {model: none}}
    realisations: 2000
  random_33:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 82}
    noise: {model: pattern, contrast: 5, unit_snr_at: 103}
    remove_dipole: true
    patches: [{lon: 247.0, lat: 29.2, window: {shape: gaussian, fwhm_deg: 6.3}}, {lon: 239.9,
      lat: 27.1, window: {shape: adaptive, radius_deg: 8}}]
    mask: {holes: [[253.2, 27.0, 1.5], [244.4, 22.7, 1.1], [239.5, 28.7, 1.3]], taper_deg: 0}
    bins: {count: 2, lmin: 2, lmax: 128, shape: template}
    realisations: 2000
  random_34:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 92}
    noise: {model: none}
    remove_dipole: true
    patches: [{lon: 192.1, lat: -22.5, window: {shape: tophat, radius_deg: 10, taper_deg: 0}}]
    mask: {holes: [[198.7, -20.3, 1.2], [191.8, -23.3, 0.7], [201.0, -26.6, 1.5]], taper_deg: 0}
    bins: {count: 4, lmin: 2, lmax: 128, shape: template}
    realisations: 2000
  random_35:
    stokes: I
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 109}
    noise: {model: radial, edge_ratio: 8, unit_snr_at: 38}
    remove_dipole: false
    patches: [{lon: 249.9, lat: -32.5, window: {shape: tophat, radius_deg: 23, taper_deg: 6}},
      {lon: 255.5, lat: -3.0, window: {shape: adaptive, radius_deg: 23}}, {lon: 228.5, lat: -26.6,
      window: {shape: gaussian, fwhm_deg: 18.1}}, {lon: 277.4, lat: -28.0, window: {shape: tophat,
      radius_deg: 23, taper_deg: 6}}]
    mask: {holes: [[236.9, -26.6, 1.5], [234.7, -22.2, 3.6], [275.6, -43.7, 1.5], [247.6, -40.5,
      1.3], [264.4, -45.9, 3.5], [258.0, -44.3, 2.6], [248.7, -42.3, 1.6], [237.0, -47.8, 1.5],
      [254.7, -37.3, 2.6], [241.9, -16.6, 2.8]], taper_deg: 0}
    bins: {count: 4, lmin: 2, lmax: 64, shape: flat}
    realisations: 2000
  random_36:
    stokes: I
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 110}
    noise: {model: one_over_f, knee: 39, unit_snr_at: 54}
    remove_dipole: true
    patches: {grid: 17, window: {shape: adaptive, radius_deg: 21}}
    bins: {count: 4, lmin: 2, lmax: 64, shape: template}
    cross_map: {beam: {fwhm_arcmin: 124}, noise: {model: pattern, contrast: 6, unit_snr_at: 19}}
    noise_covariance: [8000]
    realisations: 2000
  random_37:
    stokes: I
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 86}
    noise: {model: one_over_f, knee: 79, unit_snr_at: 81}
    remove_dipole: true
    patches: [{lon: 160.9, lat: 64.1, window: {shape: tophat, radius_deg: 32, taper_deg: 8}}]
    bins: {count: 5, lmin: 2, lmax: 128, shape: flat}
    noise_covariance: [8000]
    realisations: 2000
  random_38:
    stokes: I
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 143}
    noise: {model: one_over_f, knee: 12, unit_snr_at: 31}
    remove_dipole: true
    patches: {grid: 14, window: {shape: tophat, radius_deg: 28, taper_deg: 7}}
    bins: {count: 5, lmin: 2, lmax: 64, shape: template}
    noise_covariance: [8000]
    realisations: 2000
  random_39:
    stokes: I
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 129}
    noise: {model: pattern, contrast: 5, unit_snr_at: 41}
    remove_dipole: true
    patches: [{lon: 0, lat: -90, window: {shape: gaussian, fwhm_deg: 14.1}}, {lon: 165.1,
      lat: -75.8, window: {shape: gaussian, fwhm_deg: 14.1}}]
    bins: {count: 4, lmin: 2, lmax: 128, shape: flat}
    realisations: 2000
  random_40:
    stokes: QU
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 35}
    noise: {model: pattern, contrast: 3, unit_snr_at: 114}
    remove_dipole: false
    patches: [{lon: 29.5, lat: 27.4, window: {shape: adaptive, radius_deg: 53}}]
    bins: {count: 8, lmin: 23, lmax: 128, shape: flat}
    purify: true
    realisations: 2000
  random_41:
    stokes: IQU
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 216}
    noise: {model: uniform, unit_snr_at: 62}
    remove_dipole: true
    patches: [{lon: 338.9, lat: -16.7, window: {shape: gaussian, fwhm_deg: 11.0}}]
    bins: {count: 2, lmin: 9, lmax: 64, shape: flat}
    cross_map: {beam: {fwhm_arcmin: 230}, noise: {model: pattern, contrast: 6, unit_snr_at: 43}}
    purify: true
    realisations: 2000
  random_42:
    stokes: QU
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 118}
    noise: {model: pattern, contrast: 2, unit_snr_at: 50}
    remove_dipole: false
    patches: [{lon: 123.9, lat: 29.3, window: {shape: tophat, radius_deg: 43, taper_deg: 0}}]
    bins: {count: 3, lmin: 2, lmax: 64, shape: flat}
    purify: true
    realisations: 2000
  random_43:
    stokes: IQU
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 47}
    noise: {model: radial, edge_ratio: 8, unit_snr_at: 126}
    remove_dipole: true
    patches: [{lon: 0, lat: 90, window: {shape: tophat, radius_deg: 9, taper_deg: 0}}, {lon: 186.8,
      lat: 77.0, window: {shape: adaptive, radius_deg: 9}}, {lon: 31.9, lat: 82.7,
      window: {shape: gaussian, fwhm_deg: 7.1}}, {lon: 220.9, lat: 80.1, window: {shape: tophat,
      radius_deg: 9, taper_deg: 2}}]
    mask: {holes: [[80.4, 81.0, 0.9], [35.5, 86.8, 1.5], [181.6, 83.6, 1.8], [61.1, 85.3, 1.0],
      [346.9, 85.2, 1.8], [238.1, 88.6, 1.6], [250.0, 82.3, 1.5], [92.0, 84.0, 1.0], [93.0, 84.3,
      0.6], [320.5, 84.1, 0.6]], taper_deg: 0}
    bins: {count: 2, lmin: 31, lmax: 128, shape: flat}
    purify: true
    realisations: 2000
  random_44:
    stokes: QU
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 137}
    noise: {model: radial, edge_ratio: 4, unit_snr_at: 95}
    remove_dipole: false
    patches: [{lon: 201.8, lat: 72.6, window: {shape: adaptive, radius_deg: 37}}, {lon: 306.3,
      lat: 60.1, window: {shape: adaptive, radius_deg: 37}}, {lon: 235.7, lat: 33.4,
      window: {shape: adaptive, radius_deg: 37}}]
    mask: {holes: [[75.6, 66.6, 1.2], [243.9, 53.5, 0.6], [223.8, 52.2, 0.7]]}
    bins: {count: 5, lmin: 6, lmax: 128, shape: template}
    cross_map: {beam: {fwhm_arcmin: 91}, noise: {model: one_over_f, knee: 39, unit_snr_at: 46}}
    noise_covariance: [8000]
    purify: false
    realisations: 2000
  random_45:
    stokes: IQU
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 63}
    noise: {model: uniform, unit_snr_at: 91}
    remove_dipole: true
    patches: [{lon: 347.5, lat: 41.1, window: {shape: adaptive, radius_deg: 60}}]
    bins: {count: 8, lmin: 2, lmax: 128, shape: flat}
    cross_map: {beam: {fwhm_arcmin: 60}, noise: {model: radial, edge_ratio: 8, unit_snr_at: 75}}
    purify: false
    realisations: 2000
  random_46:
    stokes: QU
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 220}
    noise: {model: uniform, unit_snr_at: 29}
    remove_dipole: false
    patches: {grid: 23, window: {shape: tophat, radius_deg: 27, taper_deg: 7}}
    mask: {holes: [[278.4, 38.1, 1.5], [9.3, 42.7, 3.4], [284.0, 35.0, 1.7], [97.2, 45.7, 1.1],
      [349.7, -58.5, 2.9], [204.8, 42.8, 2.3], [124.5, 50.6, 2.9], [124.9, -68.5, 1.2], [101.5,
      33.5, 2.8], [202.5, 4.4, 2.8], [237.1, -21.4, 2.4], [159.4, -20.4, 2.6], [228.8, -6.6, 2.2],
      [60.6, 42.6, 2.6], [121.4, -4.5, 3.2], [36.0, -69.6, 3.4], [341.6, 73.4, 3.3], [126.1, 63.7,
      2.8], [180.9, -48.8, 2.3], [282.7, -22.9, 1.6]], taper_deg: 0}
    bins: {count: 3, lmin: 2, lmax: 64, shape: flat}
    purify: true
    realisations: 2000
  random_47:
    stokes: IQU
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 118}
    noise: {model: uniform, unit_snr_at: 58}
    remove_dipole: true
    patches: [{lon: 154.2, lat: 78.8, window: {shape: adaptive, radius_deg: 20}}]
    mask: {holes: [[321.4, 84.5, 1.4], [131.2, 76.7, 0.6], [323.8, 86.4, 1.4], [56.1, 75.4, 1.2],
      [68.1, 78.6, 1.7], [253.3, 79.7, 0.9], [157.8, 76.2, 0.7], [257.9, 82.7, 1.3], [162.7, 61.1,
      1.3], [184.5, 79.5, 0.8]], taper_deg: 0}
    bins: {count: 3, lmin: 2, lmax: 128, shape: template}
    purify: false
    realisations: 2000
  random_48:
    stokes: QU
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 29}
    noise: {model: radial, edge_ratio: 9, unit_snr_at: 94}
    remove_dipole: false
    patches: [{lon: 135.4, lat: 5.2, window: {shape: adaptive, radius_deg: 53}}]
    bins: {count: 8, lmin: 18, lmax: 128, shape: flat}
    purify: true
    realisations: 2000
  random_49:
    stokes: IQU
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 136}
    noise: {model: pattern, contrast: 7, unit_snr_at: 70}
    remove_dipole: true
    patches: [{lon: 0, lat: -90, window: {shape: tophat, radius_deg: 17, taper_deg: 0}},
      {lon: 122.9, lat: -73.2, window: {shape: tophat, radius_deg: 17, taper_deg: 0}}, {lon: 6.8,
      lat: -82.2, window: {shape: adaptive, radius_deg: 17}}]
    bins: {count: 3, lmin: 2, lmax: 128, shape: template}
    purify: true
    realisations: 2000
  random_50:
    stokes: QU
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 202}
    noise: {model: pattern, contrast: 5, unit_snr_at: 28}
    remove_dipole: false
    patches: [{lon: 212.3, lat: 80.8, window: {shape: adaptive, radius_deg: 14}}, {lon: 254.9,
      lat: 85.2, window: {shape: tophat, radius_deg: 14, taper_deg: 0}}, {lon: 163.4, lat: 78.7,
      window: {shape: adaptive, radius_deg: 14}}]
    mask: {holes: [[212.2, 76.4, 3.5], [231.1, 72.4, 3.7], [240.3, 70.7, 3.4]]}
    bins: {count: 2, lmin: 2, lmax: 64, shape: template}
    cross_map: {beam: {fwhm_arcmin: 129}, noise: {model: pattern, contrast: 2, unit_snr_at: 26}}
    purify: true
    realisations: 2000
  random_51:
    stokes: IQU
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 198}
    noise: {model: pattern, contrast: 6, unit_snr_at: 36}
    remove_dipole: true
    patches: {grid: 22, window: {shape: gaussian, fwhm_deg: 22.0}}
    mask: {holes: [[330.1, -30.9, 2.1], [14.0, -41.6, 3.6], [129.2, 83.7, 2.0], [86.1, 63.5, 1.5],
      [31.0, -13.6, 3.5], [227.7, 83.0, 2.6], [316.0, 41.1, 3.3], [349.1, 26.2, 2.2], [302.8, 57.9,
      2.8], [91.9, 71.5, 2.8], [185.9, 36.5, 3.5], [130.7, -11.6, 3.5], [187.1, -9.8, 1.5], [317.5,
      -41.1, 1.8], [89.9, -12.8, 3.5], [109.0, -34.3, 2.5], [106.4, -30.5, 3.6], [119.2, -48.8,
      2.8], [125.0, 31.0, 3.2], [324.8, -49.5, 3.5]]}
    bins: {count: 2, lmin: 2, lmax: 64, shape: flat}
    purify: false
    realisations: 2000
  random_52:
    stokes: QU
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 63}
    noise: {model: none}
    remove_dipole: false
    patches: [{lon: 216.0, lat: 21.5, window: {shape: gaussian, fwhm_deg: 51.0}}]
    mask: {holes: [[220.3, -31.9, 0.9], [287.5, 68.6, 1.2], [258.8, -9.8, 0.9], [267.7, 64.9, 1.6],
      [213.9, 76.1, 1.2], [258.1, 34.3, 1.4], [168.4, 54.5, 1.1], [161.2, 39.0, 1.1], [287.9, 55.7,
      1.2], [241.7, -21.0, 0.7]], taper_deg: 0}
    bins: {count: 8, lmin: 12, lmax: 128, shape: template}
    purify: false
    realisations: 2000
  random_53:
    stokes: IQU
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 133}
    noise: {model: radial, edge_ratio: 4, unit_snr_at: 89}
    remove_dipole: true
    patches: [{lon: 326.2, lat: 3.4, window: {shape: gaussian, fwhm_deg: 9.4}}]
    bins: {count: 2, lmin: 7, lmax: 128, shape: template}
    purify: false
    realisations: 2000
  random_54:
    stokes: QU
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 207}
    noise: {model: none}
    remove_dipole: false
    patches: [{lon: 156.8, lat: -32.1, window: {shape: adaptive, radius_deg: 16}}, {lon: 151.7,
      lat: -53.6, window: {shape: adaptive, radius_deg: 16}}, {lon: 176.2, lat: -31.1,
      window: {shape: adaptive, radius_deg: 16}}, {lon: 136.2, lat: -35.2, window: {shape: tophat,
      radius_deg: 16, taper_deg: 0}}]
    mask: {holes: [[162.1, -47.0, 2.4], [149.0, -34.6, 3.5], [143.9, -24.5, 2.5], [170.8, -34.4,
      3.3], [158.0, -36.7, 1.7], [163.9, -46.9, 3.1], [166.7, -37.7, 1.9], [156.3, -24.1, 2.6],
      [152.0, -47.5, 2.8], [148.6, -38.0, 1.4]]}
    bins: {count: 2, lmin: 2, lmax: 64, shape: flat}
    purify: true
    realisations: 2000
  random_55:
    stokes: IQU
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 156}
    noise: {model: none}
    remove_dipole: true
    patches: [{lon: 229.1, lat: 40.4, window: {shape: adaptive, radius_deg: 25}}]
    mask: {holes: [[205.2, 57.1, 2.4], [240.7, 20.1, 2.9], [229.0, 16.7, 2.5]]}
    bins: {count: 2, lmin: 2, lmax: 64, shape: template}
    purify: true
    realisations: 2000
  random_56:
    stokes: QU
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 243.2, lat: -20.3, window: {shape: adaptive, radius_deg: 61}}]
    bins: {count: 8, lmin: 2, lmax: 128, shape: flat}
    purify: false
    realisations: 2000
    auto_spectra: false
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 81}, noise: {model: uniform,
      uk_arcmin: 14, spectrum: {knee: 59, slope: 1}}}, f95: {frequency_ghz: 95,
      beam: {fwhm_arcmin: 103}, noise: {model: uniform, uk_arcmin: 13, spectrum: {knee: 49,
      slope: 2}}}, f150: {frequency_ghz: 150, beam: {fwhm_arcmin: 55}, noise: {model: uniform,
      uk_arcmin: 9, spectrum: {knee: 22, slope: 2}}}, f280: {frequency_ghz: 280,
      beam: {fwhm_arcmin: 101}, noise: {model: uniform, uk_arcmin: 20, spectrum: {knee: 37,
      slope: 2}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {EE: 53.2, BB: 26.6}}, synchrotron: {sed: power_law, pivot_ghz: 23,
      index: -3, slope: -0.8, amplitude: {EE: 2.8, BB: 1.4}}}, priors: {dust.index: 0.1,
      synchrotron.index: 0.2, dust.slope.EE: 0.2, dust.slope.BB: 0.2, synchrotron.slope.EE: 0.2,
      synchrotron.slope.BB: 0.2}}
  random_57:
    stokes: I
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    remove_dipole: true
    patches: [{lon: 0, lat: -90, window: {shape: tophat, radius_deg: 60, taper_deg: 15}}]
    bins: {count: 8, lmin: 2, lmax: 128, shape: flat}
    realisations: 2000
    auto_spectra: false
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 98}, noise: {model: uniform,
      uk_arcmin: 319, spectrum: {knee: 55, slope: 2}}}, f95: {frequency_ghz: 95,
      beam: {fwhm_arcmin: 29}, noise: {model: uniform, uk_arcmin: 417, spectrum: {knee: 55,
      slope: 1}}}, f150: {frequency_ghz: 150, beam: {fwhm_arcmin: 59}, noise: {model: radial,
      edge_ratio: 3, uk_arcmin: 1580, spectrum: {knee: 62, slope: 3}}}, f220: {frequency_ghz: 220,
      beam: {fwhm_arcmin: 88}, noise: {model: uniform, uk_arcmin: 2412, spectrum: {knee: 46,
      slope: 1}}}, f280: {frequency_ghz: 280, beam: {fwhm_arcmin: 44}, noise: {model: uniform,
      uk_arcmin: 1225, spectrum: {knee: 22, slope: 1}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {TT: 3360}}, synchrotron: {sed: power_law, pivot_ghz: 23, index: -3,
      slope: -0.8, amplitude: {TT: 700}}}, priors: {dust.index: 0.1, synchrotron.index: 0.2,
      dust.slope.TT: 0.2, synchrotron.slope.TT: 0.2}}
  random_58:
    stokes: QU
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 0, lat: 90, window: {shape: adaptive, radius_deg: 21}}]
    mask: {holes: [[70.3, 72.1, 1.5], [22.7, 69.7, 0.6], [143.7, 72.2, 1.2]], taper_deg: 0}
    bins: {count: 5, lmin: 24, lmax: 128, shape: template}
    purify: true
    realisations: 2000
    auto_spectra: false
    channels: {s0: {beam: {fwhm_arcmin: 70}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 16,
      spectrum: {knee: 13, slope: 1}}}, s1: {beam: {fwhm_arcmin: 59}, noise: {model: radial,
      edge_ratio: 3, uk_arcmin: 5, spectrum: {knee: 21, slope: 3}}}, s2: {beam: {fwhm_arcmin: 53},
      noise: {model: uniform, uk_arcmin: 9, spectrum: {knee: 63, slope: 3}}},
      s3: {beam: {fwhm_arcmin: 50}, noise: {model: uniform, uk_arcmin: 6, spectrum: {knee: 61,
      slope: 2}}}}
  random_59:
    stokes: IQU
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 255.9, lat: 75.2, window: {shape: gaussian, fwhm_deg: 31.4}}, {lon: 185.3,
      lat: 56.1, window: {shape: adaptive, radius_deg: 40}}, {lon: 276.8, lat: 68.9,
      window: {shape: adaptive, radius_deg: 40}}, {lon: 330.6, lat: 32.7, window: {shape: gaussian,
      fwhm_deg: 31.4}}]
    mask: {holes: [[210.6, 46.2, 2.1], [228.4, 61.8, 3.3], [126.9, 63.8, 1.6]], taper_deg: 0}
    bins: {count: 5, lmin: 2, lmax: 64, shape: flat}
    purify: true
    realisations: 2000
    auto_spectra: true
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 138}, noise: {model: radial,
      edge_ratio: 3, uk_arcmin: 15, spectrum: {knee: 7, slope: 1}}}, f95: {frequency_ghz: 95,
      beam: {fwhm_arcmin: 190}, noise: {model: uniform, uk_arcmin: 5, spectrum: {knee: 18,
      slope: 1}}}, f150: {frequency_ghz: 150, beam: {fwhm_arcmin: 120}, noise: {model: radial,
      edge_ratio: 3, uk_arcmin: 13, spectrum: {knee: 23, slope: 3}}}, f220: {frequency_ghz: 220,
      beam: {fwhm_arcmin: 116}, noise: {model: uniform, uk_arcmin: 26, spectrum: {knee: 17,
      slope: 2}}}, f280: {frequency_ghz: 280, beam: {fwhm_arcmin: 181}, noise: {model: uniform,
      uk_arcmin: 22, spectrum: {knee: 9, slope: 3}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {TT: 3580, EE: 35.8, BB: 17.9}}, synchrotron: {sed: power_law,
      pivot_ghz: 23, index: -3, slope: -0.8, amplitude: {TT: 140, EE: 1.4, BB: 0.7}}},
      priors: {dust.index: 0.1, synchrotron.index: 0.2, dust.slope.TT: 0.2, dust.slope.EE: 0.2,
      dust.slope.BB: 0.2, synchrotron.slope.TT: 0.2, synchrotron.slope.EE: 0.2,
      synchrotron.slope.BB: 0.2}}
  random_60:
    stokes: QU
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 36.7, lat: -56.7, window: {shape: gaussian, fwhm_deg: 14.9}}, {lon: 25.4,
      lat: -67.1, window: {shape: tophat, radius_deg: 19, taper_deg: 0}}]
    mask: {holes: [[41.1, -39.9, 1.6], [33.3, -56.7, 0.7], [57.7, -47.1, 1.1], [48.5, -40.5, 1.4],
      [34.9, -39.2, 1.8], [33.9, -44.4, 0.8], [48.4, -60.9, 0.9], [34.8, -52.2, 1.4], [25.0, -69.6,
      1.4], [59.5, -46.8, 1.0]], taper_deg: 0}
    bins: {count: 3, lmin: 2, lmax: 128, shape: template}
    purify: true
    realisations: 2000
    auto_spectra: false
    channels: {s0: {beam: {fwhm_arcmin: 35}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 7,
      spectrum: {knee: 56, slope: 2}}}, s1: {beam: {fwhm_arcmin: 105}, noise: {model: uniform,
      uk_arcmin: 18, spectrum: {knee: 39, slope: 3}}}, s2: {beam: {fwhm_arcmin: 84},
      noise: {model: uniform, uk_arcmin: 7, spectrum: {knee: 37, slope: 1}}}}
  random_61:
    stokes: I
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 156.3, lat: -31.4, window: {shape: tophat, radius_deg: 24, taper_deg: 0}},
      {lon: 156.1, lat: -34.1, window: {shape: gaussian, fwhm_deg: 18.8}}]
    bins: {count: 4, lmin: 2, lmax: 128, shape: flat}
    realisations: 2000
    auto_spectra: false
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 40}, noise: {model: radial,
      edge_ratio: 3, uk_arcmin: 1205, spectrum: {knee: 15, slope: 2}}}, f95: {frequency_ghz: 95,
      beam: {fwhm_arcmin: 37}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 936,
      spectrum: {knee: 49, slope: 3}}}, f150: {frequency_ghz: 150, beam: {fwhm_arcmin: 29},
      noise: {model: uniform, uk_arcmin: 633, spectrum: {knee: 18, slope: 3}}},
      f280: {frequency_ghz: 280, beam: {fwhm_arcmin: 81}, noise: {model: uniform, uk_arcmin: 674,
      spectrum: {knee: 35, slope: 3}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {TT: 2360}}, synchrotron: {sed: power_law, pivot_ghz: 23, index: -3,
      slope: -0.8, amplitude: {TT: 320}}}, priors: {dust.index: 0.1, synchrotron.index: 0.2,
      dust.slope.TT: 0.2, synchrotron.slope.TT: 0.2}}
  random_62:
    stokes: QU
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: footprint
    mask: {holes: [[281.6, -15.6, 3.6], [287.4, -31.3, 2.3], [250.1, -26.0, 3.5], [113.1, 50.1, 40],
      [253.7, 8.7, 66], [50.3, -0.1, 79], [198.1, 4.2, 71]], taper_deg: 0}
    bins: {count: 4, lmin: 2, lmax: 64, shape: flat}
    purify: true
    realisations: 2000
    auto_spectra: true
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 130}, noise: {model: radial,
      edge_ratio: 3, uk_arcmin: 15, spectrum: {knee: 13, slope: 1}}}, f95: {frequency_ghz: 95,
      beam: {fwhm_arcmin: 144}, noise: {model: uniform, uk_arcmin: 23, spectrum: {knee: 24,
      slope: 2}}}, f150: {frequency_ghz: 150, beam: {fwhm_arcmin: 86}, noise: {model: uniform,
      uk_arcmin: 6, spectrum: {knee: 15, slope: 3}}}, f220: {frequency_ghz: 220,
      beam: {fwhm_arcmin: 182}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 8,
      spectrum: {knee: 15, slope: 1}}}, f280: {frequency_ghz: 280, beam: {fwhm_arcmin: 136},
      noise: {model: radial, edge_ratio: 3, uk_arcmin: 24, spectrum: {knee: 29, slope: 1}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {EE: 103.8, BB: 51.9}}, synchrotron: {sed: power_law, pivot_ghz: 23,
      index: -3, slope: -0.8, amplitude: {EE: 2.4, BB: 1.2}}}, priors: {dust.index: 0.1,
      synchrotron.index: 0.2, dust.slope.EE: 0.2, dust.slope.BB: 0.2, synchrotron.slope.EE: 0.2,
      synchrotron.slope.BB: 0.2}}
  random_63:
    stokes: IQU
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    remove_dipole: true
    patches: [{lon: 290.6, lat: 38.0, window: {shape: tophat, radius_deg: 8, taper_deg: 2}},
      {lon: 281.8, lat: 32.1, window: {shape: tophat, radius_deg: 8, taper_deg: 0}}, {lon: 302.1,
      lat: 40.5, window: {shape: tophat, radius_deg: 8, taper_deg: 0}}]
    mask: {holes: [[291.9, 38.5, 1.2], [292.9, 41.6, 1.3], [292.7, 39.7, 1.6], [298.9, 36.9, 0.9],
      [292.5, 44.9, 1.3], [296.9, 35.5, 0.8], [288.1, 43.9, 1.6], [294.1, 34.0, 1.0], [300.6, 39.8,
      0.8], [295.7, 39.9, 1.7]], taper_deg: 0}
    bins: {count: 2, lmin: 6, lmax: 128, shape: flat}
    purify: true
    realisations: 2000
    auto_spectra: true
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 74}, noise: {model: radial,
      edge_ratio: 3, uk_arcmin: 6, spectrum: {knee: 18, slope: 2}}}, f40: {frequency_ghz: 40,
      beam: {fwhm_arcmin: 105}, noise: {model: uniform, uk_arcmin: 4, spectrum: {knee: 21,
      slope: 1}}}, f95: {frequency_ghz: 95, beam: {fwhm_arcmin: 90}, noise: {model: uniform,
      uk_arcmin: 10, spectrum: {knee: 19, slope: 3}}}, f150: {frequency_ghz: 150,
      beam: {fwhm_arcmin: 28}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 10,
      spectrum: {knee: 32, slope: 1}}}, f280: {frequency_ghz: 280, beam: {fwhm_arcmin: 46},
      noise: {model: radial, edge_ratio: 3, uk_arcmin: 4, spectrum: {knee: 61, slope: 2}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {TT: 2680, EE: 26.8, BB: 13.4}}, synchrotron: {sed: power_law,
      pivot_ghz: 23, index: -3, slope: -0.8, amplitude: {TT: 220, EE: 2.2, BB: 1.1}}},
      priors: {dust.index: 0.1, synchrotron.index: 0.2, dust.slope.TT: 0.2, dust.slope.EE: 0.2,
      dust.slope.BB: 0.2, synchrotron.slope.TT: 0.2, synchrotron.slope.EE: 0.2,
      synchrotron.slope.BB: 0.2}}
  random_64:
    stokes: QU
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: footprint
    mask: {holes: [[103.5, 74.5, 2.8], [196.2, 67.2, 1.5], [153.4, 53.0, 3.1], [109.7, -19.5, 75],
      [11.5, -31.7, 79], [92.0, -37.4, 74], [232.1, 63.3, 47]], taper_deg: 0}
    bins: {count: 2, lmin: 2, lmax: 64, shape: template}
    purify: true
    realisations: 2000
    beam: {fwhm_arcmin: 90}
    noise: {model: radial, edge_ratio: 3, uk_arcmin: 7, spectrum: {knee: 18, slope: 3}}
  random_65:
    stokes: I
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 273.3, lat: 8.2, window: {shape: tophat, radius_deg: 21, taper_deg: 0}}]
    mask: {holes: [[263.5, -10.2, 1.3], [273.1, 23.6, 1.0], [290.5, 14.4, 0.6]]}
    bins: {count: 4, lmin: 2, lmax: 128, shape: flat}
    realisations: 2000
    auto_spectra: true
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 61}, noise: {model: radial,
      edge_ratio: 3, uk_arcmin: 378, spectrum: {knee: 49, slope: 2}}}, f95: {frequency_ghz: 95,
      beam: {fwhm_arcmin: 50}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 2714,
      spectrum: {knee: 54, slope: 2}}}, f150: {frequency_ghz: 150, beam: {fwhm_arcmin: 83},
      noise: {model: uniform, uk_arcmin: 908, spectrum: {knee: 57, slope: 1}}},
      f280: {frequency_ghz: 280, beam: {fwhm_arcmin: 35}, noise: {model: uniform, uk_arcmin: 868,
      spectrum: {knee: 53, slope: 1}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {TT: 5380}}, synchrotron: {sed: power_law, pivot_ghz: 23, index: -3,
      slope: -0.8, amplitude: {TT: 400}}}, priors: {dust.index: 0.1, synchrotron.index: 0.2,
      dust.slope.TT: 0.2, synchrotron.slope.TT: 0.2}}
  random_66:
    stokes: QU
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 53}
    noise: {model: one_over_f, knee: 87, unit_snr_at: 120}
    remove_dipole: false
    patches: [{lon: 161.7, lat: -70.5, window: {shape: tophat, radius_deg: 15, taper_deg: 0}}]
    mask: {holes: [[164.1, -71.0, 1.6], [122.5, -72.5, 0.6], [113.4, -75.3, 1.8], [134.4, -73.3,
      1.3], [140.9, -66.2, 1.6], [203.0, -71.6, 1.6], [143.8, -59.1, 1.3], [114.0, -80.2, 0.8],
      [127.5, -64.3, 1.7], [171.9, -78.3, 1.4]], taper_deg: 0}
    bins: {count: 2, lmin: 2, lmax: 128, shape: template}
    noise_covariance: [8000]
    purify: false
    realisations: 2000
    filter: {scans: {order: 0, angles_deg: [30, -58, 6], length_deg: 41}}
  random_67:
    stokes: QU
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 269.9, lat: -68.1, window: {shape: adaptive, radius_deg: 59}}]
    mask: {holes: [[143.6, -46.9, 2.7], [276.8, -32.8, 2.9], [223.0, -39.5, 2.2], [288.1, -41.2,
      2.9], [247.9, -25.9, 2.5], [189.3, -42.1, 1.5], [165.0, -60.1, 2.5], [295.8, -81.4, 3.3],
      [248.0, -29.4, 3.6], [18.6, -80.6, 3.6]], taper_deg: 0}
    bins: {count: 5, lmin: 2, lmax: 64, shape: template}
    purify: true
    realisations: 2000
    auto_spectra: true
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 66}, noise: {model: uniform,
      uk_arcmin: 16, spectrum: {knee: 23, slope: 3}}}, f40: {frequency_ghz: 40,
      beam: {fwhm_arcmin: 140}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 19,
      spectrum: {knee: 27, slope: 3}}}, f95: {frequency_ghz: 95, beam: {fwhm_arcmin: 179},
      noise: {model: uniform, uk_arcmin: 9, spectrum: {knee: 19, slope: 3}}},
      f150: {frequency_ghz: 150, beam: {fwhm_arcmin: 61}, noise: {model: radial, edge_ratio: 3,
      uk_arcmin: 14, spectrum: {knee: 12, slope: 2}}, filter: {scans: {order: 0, angles_deg: [-80],
      length_deg: 94}}}, f280: {frequency_ghz: 280, beam: {fwhm_arcmin: 168},
      noise: {model: uniform, uk_arcmin: 23, spectrum: {knee: 14, slope: 2}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {EE: 88.4, BB: 44.2}}, synchrotron: {sed: power_law, pivot_ghz: 23,
      index: -3, slope: -0.8, amplitude: {EE: 4.8, BB: 2.4}}}, priors: {dust.index: 0.1,
      synchrotron.index: 0.2, dust.slope.EE: 0.2, dust.slope.BB: 0.2, synchrotron.slope.EE: 0.2,
      synchrotron.slope.BB: 0.2}}
    filter: {scans: {order: 2, angles_deg: [60, 80], length_deg: 107}}
  random_68:
    stokes: I
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 71}
    noise: {model: pattern, contrast: 5, unit_snr_at: 38}
    remove_dipole: false
    patches: [{lon: 0, lat: 90, window: {shape: tophat, radius_deg: 50, taper_deg: 0}}]
    bins: {count: 6, lmin: 2, lmax: 64, shape: template}
    realisations: 2000
    filter: {scans: {order: 3, angles_deg: [-73, 88, -33, -87], length_deg: 103}}
  random_69:
    stokes: I
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 0, lat: -90, window: {shape: adaptive, radius_deg: 56}}]
    mask: {holes: [[276.5, -60.5, 1.3], [110.1, -82.3, 1.2], [39.0, -53.9, 1.4]], taper_deg: 0}
    bins: {count: 8, lmin: 2, lmax: 128, shape: template}
    realisations: 2000
    auto_spectra: false
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 75}, noise: {model: radial,
      edge_ratio: 3, uk_arcmin: 453, spectrum: {knee: 47, slope: 3}}, filter: {scans: {order: 1,
      angles_deg: [30, 72, -22, 64], length_deg: 59}}}, f95: {frequency_ghz: 95,
      beam: {fwhm_arcmin: 65}, noise: {model: uniform, uk_arcmin: 1376, spectrum: {knee: 16,
      slope: 1}}, filter: {scans: {order: 0, angles_deg: [-72, -52], length_deg: 49}}},
      f150: {frequency_ghz: 150, beam: {fwhm_arcmin: 94}, noise: {model: radial, edge_ratio: 3,
      uk_arcmin: 1326, spectrum: {knee: 33, slope: 1}}}, f280: {frequency_ghz: 280,
      beam: {fwhm_arcmin: 56}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 2461,
      spectrum: {knee: 18, slope: 3}}, filter: {scans: {order: 0, angles_deg: [4],
      length_deg: 55}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {TT: 11080}}, synchrotron: {sed: power_law, pivot_ghz: 23, index: -3,
      slope: -0.8, amplitude: {TT: 260}}}, priors: {dust.index: 0.1, synchrotron.index: 0.2,
      dust.slope.TT: 0.2, synchrotron.slope.TT: 0.2}}
    filter: {scans: {order: 0, angles_deg: [32, -66, -87, -57], length_deg: 104}}
  random_70:
    stokes: IQU
    nside: 32
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 232}
    noise: {model: uniform, unit_snr_at: 57}
    remove_dipole: true
    patches: footprint
    mask: {holes: [[13.1, -55.4, 1.2], [160.6, -74.6, 3.3], [82.6, -63.4, 1.7], [177.0, 36.1, 41],
      [26.2, 54.5, 73], [35.0, 23.1, 60], [117.7, -72.5, 59]], taper_deg: 0}
    bins: {count: 6, lmin: 2, lmax: 64, shape: flat}
    purify: true
    realisations: 2000
    filter: {scans: {order: 2, angles_deg: [-16, 85], length_deg: 94}}
  random_71:
    stokes: IQU
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 31.5, lat: 38.2, window: {shape: tophat, radius_deg: 11, taper_deg: 0}},
      {lon: 39.4, lat: 27.9, window: {shape: tophat, radius_deg: 11, taper_deg: 3}}, {lon: 33.9,
      lat: 32.3, window: {shape: adaptive, radius_deg: 11}}]
    mask: {holes: [[20.4, 34.3, 1.0], [30.1, 27.9, 1.1], [28.6, 28.8, 1.0], [25.9, 40.5, 1.4],
      [22.3, 40.6, 0.7], [36.4, 34.5, 1.1], [28.7, 42.0, 1.0], [18.6, 35.7, 0.6], [22.1, 38.3, 1.2],
      [37.8, 37.2, 1.8]], taper_deg: 0}
    bins: {count: 2, lmin: 2, lmax: 128, shape: flat}
    purify: true
    realisations: 2000
    auto_spectra: true
    channels: {s0: {beam: {fwhm_arcmin: 37}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 6,
      spectrum: {knee: 58, slope: 2}}, filter: {scans: {order: 0, angles_deg: [-27, -69],
      length_deg: 74}}}, s1: {beam: {fwhm_arcmin: 33}, noise: {model: uniform, uk_arcmin: 5,
      spectrum: {knee: 46, slope: 2}}, filter: {scans: {order: 1, angles_deg: [-31],
      length_deg: 59}}}, s2: {beam: {fwhm_arcmin: 104}, noise: {model: uniform, uk_arcmin: 29,
      spectrum: {knee: 23, slope: 1}}, filter: {scans: {order: 2, angles_deg: [51, -90],
      length_deg: 48}}}}
  random_72:
    stokes: QU
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 50}
    noise: {model: pattern, contrast: 7, unit_snr_at: 51}
    remove_dipole: false
    patches: [{lon: 0, lat: -90, window: {shape: tophat, radius_deg: 17, taper_deg: 4}}]
    bins: {count: 2, lmin: 2, lmax: 128, shape: template}
    purify: true
    realisations: 2000
    filter: {scans: {order: 0, angles_deg: [86, 33, 20], length_deg: 107}}
  random_73:
    stokes: QU
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: footprint
    mask: {holes: [[319.4, -0.4, 74], [32.0, 32.8, 73], [48.7, -43.4, 60], [293.6, -50.5, 44]],
      taper_deg: 0}
    bins: {count: 2, lmin: 2, lmax: 64, shape: template}
    purify: true
    realisations: 2000
    auto_spectra: true
    channels: {s0: {beam: {fwhm_arcmin: 87}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 22,
      spectrum: {knee: 8, slope: 2}}, filter: {scans: {order: 1, angles_deg: [-12, -9, 8, -20],
      length_deg: 59}}}, s1: {beam: {fwhm_arcmin: 101}, noise: {model: uniform, uk_arcmin: 3,
      spectrum: {knee: 17, slope: 3}}}, s2: {beam: {fwhm_arcmin: 172}, noise: {model: uniform,
      uk_arcmin: 6, spectrum: {knee: 23, slope: 1}}, filter: {scans: {order: 0, angles_deg: [79,
      27], length_deg: 104}}}}
  random_74:
    stokes: QU
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 220}
    noise: {model: pattern, contrast: 3, unit_snr_at: 36}
    remove_dipole: false
    patches: [{lon: 37.4, lat: 23.5, window: {shape: adaptive, radius_deg: 19}}]
    bins: {count: 2, lmin: 2, lmax: 64, shape: flat}
    purify: true
    realisations: 2000
    filter: {scans: {order: 1, angles_deg: [55], length_deg: 44}}
  random_75:
    stokes: QU
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 12.9, lat: 21.4, window: {shape: adaptive, radius_deg: 8}}]
    bins: {count: 2, lmin: 2, lmax: 128, shape: template}
    purify: false
    realisations: 2000
    beam: {fwhm_arcmin: 38}
    noise: {model: uniform, uk_arcmin: 5, spectrum: {knee: 32, slope: 3}}
    filter: {scans: {order: 2, angles_deg: [32, -14, 58, -52], length_deg: 114}}
  random_76:
    stokes: I
    nside: 64
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 84}
    noise: {model: radial, edge_ratio: 9, unit_snr_at: 67}
    remove_dipole: true
    patches: [{lon: 245.7, lat: 35.7, window: {shape: tophat, radius_deg: 34, taper_deg: 0}}]
    bins: {count: 8, lmin: 2, lmax: 128, shape: flat}
    cross_map: {beam: {fwhm_arcmin: 124}, noise: {model: uniform, unit_snr_at: 64},
      filter: {scans: {order: 3, angles_deg: [65, -70], length_deg: 99}}}
    realisations: 2000
    filter: {scans: {order: 1, angles_deg: [-20, -32], length_deg: 45}}
  random_77:
    stokes: I
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    remove_dipole: true
    patches: [{lon: 9.7, lat: -20.7, window: {shape: adaptive, radius_deg: 50}}]
    mask: {holes: [[356.6, -11.5, 1.7], [6.3, -54.5, 2.7], [57.2, -8.1, 1.5]]}
    bins: {count: 5, lmin: 2, lmax: 64, shape: template}
    realisations: 2000
    auto_spectra: false
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 187}, noise: {model: uniform,
      uk_arcmin: 1244, spectrum: {knee: 27, slope: 3}}}, f95: {frequency_ghz: 95,
      beam: {fwhm_arcmin: 126}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 610,
      spectrum: {knee: 15, slope: 1}}}, f150: {frequency_ghz: 150, beam: {fwhm_arcmin: 109},
      noise: {model: radial, edge_ratio: 3, uk_arcmin: 630, spectrum: {knee: 13, slope: 3}}},
      f280: {frequency_ghz: 280, beam: {fwhm_arcmin: 211}, noise: {model: radial, edge_ratio: 3,
      uk_arcmin: 2537, spectrum: {knee: 21, slope: 2}}, filter: {scans: {order: 3, angles_deg: [37],
      length_deg: 30}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {TT: 11640}}, synchrotron: {sed: power_law, pivot_ghz: 23, index: -3,
      slope: -0.8, amplitude: {TT: 220}}}, priors: {dust.index: 0.1, synchrotron.index: 0.2,
      dust.slope.TT: 0.2, synchrotron.slope.TT: 0.2}}
    filter: {scans: {order: 2, angles_deg: [54, -24], length_deg: 50}}
  random_78:
    stokes: QU
    nside: 32
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 228}
    noise: {model: radial, edge_ratio: 3, unit_snr_at: 42}
    remove_dipole: false
    patches: footprint
    mask: {holes: [[186.0, -55.9, 3.4], [179.7, -61.5, 1.2], [188.2, -53.7, 2.2], [351.6, 24.8, 43],
      [43.5, -27.6, 44], [126.6, 20.0, 64], [96.5, -44.1, 49]], taper_deg: 0}
    bins: {count: 2, lmin: 2, lmax: 64, shape: template}
    cross_map: {beam: {fwhm_arcmin: 116}, noise: {model: pattern, contrast: 2, unit_snr_at: 34}}
    purify: true
    realisations: 2000
    filter: {scans: {order: 0, angles_deg: [70, -35, 8, -59], length_deg: 83}}
  random_79:
    stokes: QU
    nside: 64
    lmax: 128
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 0, lat: -90, window: {shape: adaptive, radius_deg: 39}}]
    bins: {count: 6, lmin: 2, lmax: 128, shape: template}
    purify: true
    realisations: 2000
    auto_spectra: true
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 40}, noise: {model: radial,
      edge_ratio: 3, uk_arcmin: 18, spectrum: {knee: 15, slope: 2}}, filter: {scans: {order: 3,
      angles_deg: [45, -38, 64, -4], length_deg: 60}}}, f40: {frequency_ghz: 40,
      beam: {fwhm_arcmin: 51}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 9,
      spectrum: {knee: 41, slope: 2}}}, f95: {frequency_ghz: 95, beam: {fwhm_arcmin: 105},
      noise: {model: uniform, uk_arcmin: 23, spectrum: {knee: 38, slope: 2}}},
      f150: {frequency_ghz: 150, beam: {fwhm_arcmin: 76}, noise: {model: radial, edge_ratio: 3,
      uk_arcmin: 8, spectrum: {knee: 44, slope: 1}}, filter: {scans: {order: 1, angles_deg: [4,
      -30], length_deg: 54}}}, f280: {frequency_ghz: 280, beam: {fwhm_arcmin: 67},
      noise: {model: uniform, uk_arcmin: 4, spectrum: {knee: 45, slope: 2}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {EE: 50.2, BB: 25.1}}, synchrotron: {sed: power_law, pivot_ghz: 23,
      index: -3, slope: -0.8, amplitude: {EE: 5.6, BB: 2.8}}}, priors: {dust.index: 0.1,
      synchrotron.index: 0.2, dust.slope.EE: 0.2, dust.slope.BB: 0.2, synchrotron.slope.EE: 0.2,
      synchrotron.slope.BB: 0.2}}
  random_80:
    car: {resolution_arcmin: 112.5, grid: fejer1}
    pixel_window: false
    stokes: I
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 129}
    noise: {model: one_over_f, knee: 29, unit_snr_at: 60}
    remove_dipole: true
    patches: footprint
    mask: {holes: [[157.9, 44.5, 2.3], [165.2, 11.6, 2.4], [148.9, 0.3, 2.5], [193.1, 13.7, 2.2],
      [158.8, 39.3, 2.9], [130.3, 16.6, 2.6], [158.6, 6.4, 3.6], [129.2, 26.2, 1.5], [161.5, 2.2,
      3.6], [173.3, 7.1, 3.0], [150.9, 33.9, 78], [86.4, 41.7, 44], [133.9, 34.9, 79], [181.0, 29.6,
      72]], taper_deg: 0}
    bins: {count: 2, lmin: 2, lmax: 64, shape: template}
    noise_covariance: [8000]
    realisations: 2000
  random_81:
    car: {resolution_arcmin: 56.25, grid: fejer1}
    pixel_window: false
    stokes: QU
    lmax: 191
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 36}
    noise: {model: radial, edge_ratio: 4, unit_snr_at: 119}
    remove_dipole: false
    patches: [{lon: 244.2, lat: -22.4, window: {shape: gaussian, fwhm_deg: 17.3}}]
    bins: {count: 5, lmin: 26, lmax: 128, shape: flat}
    cross_map: {beam: {fwhm_arcmin: 33}, noise: {model: uniform, unit_snr_at: 66}}
    purify: false
    realisations: 2000
  random_82:
    car: {resolution_arcmin: 112.5, grid: fejer1}
    pixel_window: false
    stokes: IQU
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 123}
    noise: {model: radial, edge_ratio: 7, unit_snr_at: 34}
    remove_dipole: false
    patches: [{lon: 89.0, lat: 40.8, window: {shape: adaptive, radius_deg: 45}}]
    bins: {count: 6, lmin: 2, lmax: 64, shape: flat}
    purify: false
    realisations: 2000
    filter: {fourier: {lx: 3, ly: 2}}
  random_83:
    car: {resolution_arcmin: 56.25, grid: clenshaw_curtis}
    pixel_window: false
    stokes: QU
    lmax: 128
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 5.8, lat: -42.8, window: {shape: gaussian, fwhm_deg: 12.6}}]
    mask: {holes: [[24.9, -39.5, 0.8], [11.8, -38.5, 1.2], [22.9, -38.4, 1.1], [345.5, -48.5, 1.4],
      [344.6, -45.9, 1.7], [358.7, -46.4, 0.6], [1.6, -44.9, 1.7], [352.6, -45.6, 1.6], [15.2,
      -50.9, 1.6], [8.2, -42.2, 1.5]], taper_deg: 0}
    bins: {count: 5, lmin: 31, lmax: 128, shape: template}
    purify: true
    realisations: 2000
    auto_spectra: true
    channels: {s0: {beam: {fwhm_arcmin: 47}, noise: {model: uniform, uk_arcmin: 4,
      spectrum: {knee: 29, slope: 2}}}, s1: {beam: {fwhm_arcmin: 45}, noise: {model: uniform,
      uk_arcmin: 7, spectrum: {knee: 50, slope: 1}}}, s2: {beam: {fwhm_arcmin: 100},
      noise: {model: uniform, uk_arcmin: 4, spectrum: {knee: 43, slope: 1}}},
      s3: {beam: {fwhm_arcmin: 100}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 7,
      spectrum: {knee: 29, slope: 2}}}}
    filter: {fourier: {lx: 13, ly: 3}}
  random_84:
    car: {resolution_arcmin: 112.5, grid: clenshaw_curtis}
    pixel_window: true
    stokes: QU
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 268}
    noise: {model: one_over_f, knee: 42, unit_snr_at: 52}
    remove_dipole: false
    patches: [{lon: 280.2, lat: -50.0, window: {shape: gaussian, fwhm_deg: 25.9}}]
    mask: {holes: [[287.6, -45.8, 1.8], [262.0, -43.1, 2.2], [334.7, -54.3, 3.1], [261.4, -21.5,
      2.5], [319.2, -78.3, 2.8], [247.8, -30.0, 1.4], [278.3, -26.3, 1.5], [309.6, -51.5, 2.1],
      [275.2, -28.1, 2.8], [248.4, -65.6, 2.3]]}
    bins: {count: 4, lmin: 6, lmax: 64, shape: template}
    cross_map: {beam: {fwhm_arcmin: 250}, noise: {model: pattern, contrast: 3, unit_snr_at: 56},
      filter: {scans: {order: 2, angles_deg: [85, -21], length_deg: 54}}}
    noise_covariance: [8000]
    purify: true
    realisations: 2000
    filter: {scans: {order: 2, angles_deg: [25, 25, 18], length_deg: 31}}
  random_85:
    car: {resolution_arcmin: 56.25, grid: fejer1}
    pixel_window: true
    stokes: I
    lmax: 128
    spectrum: {model: planck2018}
    remove_dipole: true
    patches: [{lon: 176.5, lat: 12.2, window: {shape: tophat, radius_deg: 10, taper_deg: 0}}]
    mask: {holes: [[177.6, 9.7, 1.5], [171.5, 20.9, 1.1], [177.1, 20.4, 0.7]]}
    bins: {count: 2, lmin: 2, lmax: 128, shape: template}
    realisations: 2000
    auto_spectra: true
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 83}, noise: {model: uniform,
      uk_arcmin: 981, spectrum: {knee: 30, slope: 3}}, filter: {scans: {order: 1, angles_deg: [88,
      -28, 8, -62], length_deg: 31}}}, f95: {frequency_ghz: 95, beam: {fwhm_arcmin: 85},
      noise: {model: uniform, uk_arcmin: 2949, spectrum: {knee: 62, slope: 1}}},
      f150: {frequency_ghz: 150, beam: {fwhm_arcmin: 79}, noise: {model: radial, edge_ratio: 3,
      uk_arcmin: 1394, spectrum: {knee: 16, slope: 1}}}, f280: {frequency_ghz: 280,
      beam: {fwhm_arcmin: 54}, noise: {model: uniform, uk_arcmin: 1079, spectrum: {knee: 49,
      slope: 1}}, filter: {scans: {order: 0, angles_deg: [8, -31, -26, 72], length_deg: 117}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {TT: 2020}}, synchrotron: {sed: power_law, pivot_ghz: 23, index: -3,
      slope: -0.8, amplitude: {TT: 540}}}, priors: {dust.index: 0.1, synchrotron.index: 0.2,
      dust.slope.TT: 0.2, synchrotron.slope.TT: 0.2}}
    filter: {scans: {order: 3, angles_deg: [-17], length_deg: 59}}
  random_86:
    car: {resolution_arcmin: 56.25, grid: fejer1}
    pixel_window: true
    stokes: QU
    lmax: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 47}
    noise: {model: none}
    remove_dipole: false
    patches: [{lon: 306.8, lat: 12.6, window: {shape: adaptive, radius_deg: 36}}]
    mask: {holes: [[320.0, -15.8, 0.8], [335.7, 15.8, 1.4], [294.9, 36.1, 1.5]]}
    bins: {count: 6, lmin: 2, lmax: 128, shape: flat}
    purify: true
    realisations: 2000
    filter: {fourier: {lx: 11, ly: 3}}
  random_87:
    car: {resolution_arcmin: 112.5, grid: clenshaw_curtis}
    pixel_window: false
    stokes: QU
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 166}
    noise: {model: uniform, unit_snr_at: 42}
    remove_dipole: false
    patches: [{lon: 333.2, lat: 28.6, window: {shape: adaptive, radius_deg: 15}}]
    bins: {count: 2, lmin: 10, lmax: 64, shape: template}
    purify: false
    realisations: 2000
  random_88:
    car: {resolution_arcmin: 112.5, grid: clenshaw_curtis}
    pixel_window: false
    stokes: IQU
    lmax: 64
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 245}
    noise: {model: radial, edge_ratio: 5, unit_snr_at: 57}
    remove_dipole: false
    patches: {grid: 12, window: {shape: adaptive, radius_deg: 38}}
    bins: {count: 3, lmin: 14, lmax: 64, shape: template}
    purify: true
    realisations: 2000
  random_89:
    car: {resolution_arcmin: 112.5, grid: clenshaw_curtis}
    pixel_window: true
    stokes: I
    lmax: 64
    spectrum: {model: planck2018}
    remove_dipole: true
    patches: [{lon: 345.7, lat: -53.6, window: {shape: adaptive, radius_deg: 14}}, {lon: 340.2,
      lat: -51.8, window: {shape: tophat, radius_deg: 14, taper_deg: 4}}, {lon: 319.7, lat: -57.3,
      window: {shape: adaptive, radius_deg: 14}}]
    mask: {holes: [[351.5, -55.1, 3.5], [327.5, -61.8, 1.7], [0.4, -61.8, 3.4], [349.8, -44.6, 2.2],
      [8.7, -55.3, 1.5], [1.9, -54.9, 3.1], [3.7, -47.7, 1.5], [329.0, -57.6, 1.2], [3.8, -47.7,
      3.1], [342.2, -53.9, 1.8]], taper_deg: 0}
    bins: {count: 2, lmin: 2, lmax: 64, shape: flat}
    realisations: 2000
    auto_spectra: true
    channels: {s0: {beam: {fwhm_arcmin: 67}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 1881,
      spectrum: {knee: 18, slope: 3}}}, s1: {beam: {fwhm_arcmin: 169}, noise: {model: uniform,
      uk_arcmin: 1471, spectrum: {knee: 23, slope: 2}}}, s2: {beam: {fwhm_arcmin: 76},
      noise: {model: radial, edge_ratio: 3, uk_arcmin: 1186, spectrum: {knee: 31, slope: 1}}},
      s3: {beam: {fwhm_arcmin: 195}, noise: {model: uniform, uk_arcmin: 373, spectrum: {knee: 15,
      slope: 2}}}}
  random_90:
    car: {resolution_arcmin: 112.5, grid: fejer1}
    pixel_window: true
    stokes: QU
    lmax: 95
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 129}
    noise: {model: radial, edge_ratio: 7, unit_snr_at: 57}
    remove_dipole: false
    patches: [{lon: 53.7, lat: 25.3, window: {shape: gaussian, fwhm_deg: 21.2}}]
    bins: {count: 4, lmin: 2, lmax: 64, shape: template}
    purify: true
    realisations: 2000
    filter: {scans: {order: 0, angles_deg: [-82], length_deg: 63}}
  random_91:
    car: {resolution_arcmin: 56.25, grid: clenshaw_curtis}
    pixel_window: false
    stokes: I
    lmax: 191
    spectrum: {model: planck2018}
    remove_dipole: false
    patches: [{lon: 43.3, lat: 32.4, window: {shape: adaptive, radius_deg: 13}}]
    bins: {count: 3, lmin: 2, lmax: 128, shape: template}
    realisations: 2000
    auto_spectra: false
    channels: {f30: {frequency_ghz: 30, beam: {fwhm_arcmin: 88}, noise: {model: uniform,
      uk_arcmin: 303, spectrum: {knee: 52, slope: 3}}, filter: {scans: {order: 1, angles_deg: [75,
      31, -77, 60], length_deg: 96}}}, f95: {frequency_ghz: 95, beam: {fwhm_arcmin: 78},
      noise: {model: radial, edge_ratio: 3, uk_arcmin: 407, spectrum: {knee: 33, slope: 1}},
      filter: {scans: {order: 1, angles_deg: [5, 16], length_deg: 69}}}, f150: {frequency_ghz: 150,
      beam: {fwhm_arcmin: 56}, noise: {model: radial, edge_ratio: 3, uk_arcmin: 410,
      spectrum: {knee: 32, slope: 1}}, filter: {scans: {order: 1, angles_deg: [-34, 15],
      length_deg: 96}}}, f280: {frequency_ghz: 280, beam: {fwhm_arcmin: 73}, noise: {model: radial,
      edge_ratio: 3, uk_arcmin: 2305, spectrum: {knee: 54, slope: 2}}, filter: {scans: {order: 3,
      angles_deg: [73, -86], length_deg: 40}}}}
    foregrounds: {components: {dust: {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20,
      slope: -0.4, amplitude: {TT: 5440}}, synchrotron: {sed: power_law, pivot_ghz: 23, index: -3,
      slope: -0.8, amplitude: {TT: 860}}}, priors: {dust.index: 0.1, synchrotron.index: 0.2,
      dust.slope.TT: 0.2, synchrotron.slope.TT: 0.2}}
