# Every key of release 0.1.0 but `paper`, which paper.yaml has. Never edit it to make a test pass.
outdir: results
seed: 3
compare: [study]
experiments:
  study:
    nside: 16
    lmax: 32
    spectrum: {file: cl.txt, kind: cl, unit: uK2, column: 0, first_ell: 0, check: true}
    beam: {fwhm_arcmin: 180}
    pixel_window: false
    noise: {model: radial, edge_ratio: 3, unit_snr_at: 25}
    patches:
      - {lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 50, radius_deg: 61}}
    bins: {count: 2, lmin: 2, lmax: 31, shape: template}
    inputs: {count: 8, lmin: 3, lmax: 31}
    estimators: [gls, likelihood]
    noise_covariance: [analytic, 200]
    remove_dipole: false
    realisations: 12
    fixed_sky: false
    batch_size: 100
  observed:
    lmax: 32
    spectrum: &spectrum {file: cl.txt, kind: cl, unit: uK2, first_ell: 0}
    map: {file: first.fits, column: 0, ordering: ring, unit: uK, check: true}
    beam: {file: beam.txt, column: 0, first_ell: 0}
    noise: {model: map, file: hits.fits, kind: hits, sigma0: 20, unit: uK, column: 0, ordering: ring}
    cross_map:
      file: second.fits
      column: 0
      ordering: ring
      unit: uK
      check: false
      beam: {fwhm_arcmin: 180}
      noise: {model: uniform, uk_arcmin: 2000}
    mask: {file: mask.fits, column: 0, ordering: ring, taper_deg: 12}
    patches: {grid: 3, min_unmasked: 0.1, window: {shape: tophat, radius_deg: 60, taper_deg: 30}}
    patch_covariance: full
    bins: {edges: [2, 17, 33], shape: flat}
    inputs: {ells: [4, 9, 14, 19, 24, 29]}
  stripes:
    nside: 16
    spectrum: {model: scdm}
    noise: {model: one_over_f, uk_arcmin: 1000, knee: 10, slope: 1.5}
    patches: {lon: 0, lat: 90, window: {shape: table, file: window.txt}}
    bins: {count: 2}
    inputs: {ells: [4, 9, 14, 19, 24, 29]}
    noise_covariance: 200
  lumps:
    nside: 16
    spectrum: {camb: {H0: 67, ombh2: 0.022, omch2: 0.12, DoLensing: false}}
    noise: {model: pattern, uk_arcmin: 1000, contrast: 2}
    cross_map: {noise: {model: none}}
    patches:
      - {lon: 40, lat: 30, window: {shape: adaptive, radius_deg: 50}}
    bins: {count: 2}
    inputs: {count: 6}
  simulated:
    nside: 16
    spectrum: *spectrum
    noise: {model: files, files: ["noise/*.fits"], unit: uK}
    patches:
      - {lon: 0, lat: -90, window: {shape: gaussian, fwhm_deg: 50}}
    bins: {count: 1}
    inputs: {ells: [6, 16, 26]}
    noise_covariance: [40]
