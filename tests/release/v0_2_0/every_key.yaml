# Every key that release 5969e54 added to those of 0.1.0. Never edit it to make a test pass.
outdir: results
seed: 5
experiments:
  study:
    nside: 16
    lmax: 32
    stokes: QU
    spectrum: {model: planck2018, r: 0.05, lensing: 0.5}
    beam: {fwhm_arcmin: 240}
    noise: {model: uniform, uk_arcmin: 3, pol_ratio: 1.5}
    patches: {lon: 0, lat: 90, window: {shape: adaptive, radius_deg: 50}}
    bins: {edges: [2, 17, 33], shape: template}
    estimators: [gls, qml]
    purify: true
    error_bound: auto
    realisations: 12
    parameters: [r, lensing]
    sweep: {noise.uk_arcmin: [3, 6]}
  observed:
    lmax: 16
    stokes: IQU
    spectrum: &spectrum
      {file: cl.fits, hdu: 1, kind: cl, unit: uK2, first_ell: 0, column: {TT: 0, EE: 1, BB: 2, TE: 3}}
    map: {file: {I: i.fits, Q: q.fits, U: u.fits}, hdu: 1, convention: iau, unit: uK}
    beam: {file: beam.fits, hdu: 1, column: [0, 1], first_ell: 0}
    noise: {model: map, file: hits.fits, hdu: 1, kind: hits, sigma0: [2, 3], convention: cosmo}
    cross_map: {file: second.fits, hdu: 1, column: [0, 1, 2], convention: cosmo, unit: uK}
    mask: {file: mask.fits, hdu: 1, holes: [[90, 20, 10]], taper_deg: 20}
    templates:
      - {file: dust.fits, hdu: 1, ordering: ring, column: [0, 1, 2], convention: cosmo}
    patches: footprint
    purify: false
    error_bound: false
    bins: {edges: [2, 9, 17]}
    sacc: {quantity: cl, frequency_ghz: 150}
