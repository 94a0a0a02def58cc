# Every key that release 0.3.0 added to the earlier ones. Never edit it to make a test pass.
outdir: results
seed: 7
experiments:
  study:
    nside: 8
    lmax: 20
    stokes: QU
    spectrum: &spectrum {file: cl.txt, kind: cl, unit: uK2}
    transfer: &transfer {file: tables.fits, hdu: 1, column: FILTER, first_ell: 0}
    noise: {model: uniform, spectrum: {knee: [6, 8], slope: [1, 2], flat_below: 3}}
    auto_spectra: true
    channels:
      low:
        frequency_ghz: 40
        beam: {fwhm_arcmin: 400}
        noise: {model: radial, uk_arcmin: 20, edge_ratio: 2, pol_ratio: 1}
        foreground_map: {file: low.fits, hdu: 1, column: [1, 2], convention: cosmo, unit: uK}
      middle:
        bandpass: {file: band.txt, column: 1}
        beam: {file: tables.fits, hdu: 1, column: BEAM, first_ell: 0}
        transfer: *transfer
        noise:
          model: pattern
          contrast: 2
          unit_snr_at: 20
          spectrum: &ratio {file: tables.fits, hdu: 1, column: RATIO, first_ell: 0}
        foreground_map: {file: {Q: q.fits, U: u.fits}, ordering: ring, convention: iau, unit: uK}
      high:
        frequency_ghz: 220
        beam: {fwhm_arcmin: 300}
        noise: &hits
          {model: map, file: hits.fits, kind: hits, sigma0: 0.1, unit: uK, hdu: 1, column: 0,
           ordering: ring, convention: cosmo}
        foreground_map: {file: high.fits, convention: cosmo, unit: uK}
    foregrounds: &foregrounds
      components:
        dust:
          {sed: greybody, pivot_ghz: 220, index: 1.5, kelvin: 20, index_variance: 0.001,
           amplitude: {EE: 2, BB: 1}, slope: {EE: -0.4, BB: -0.2}}
        synchrotron: {sed: power_law, pivot_ghz: 40, index: -3, amplitude: {EE: 2, BB: 1}, slope: -0.8}
      correlation: 0.1
      priors: {dust.index: 0.1, synchrotron.index: 0.1, dust.slope.BB: 0, correlation: .inf}
    patches: &disc {lon: 0, lat: 90, window: {shape: adaptive, radius_deg: 80}}
    bins: &bins {edges: [2, 9, 17]}
    error_accuracy: 0.05
    realisations: 8
  observed:
    stokes: QU
    spectrum: *spectrum
    beam: {fwhm_arcmin: 300}
    noise: *hits
    auto_spectra: false
    channels:
      low:
        frequency_ghz: 40
        map: {file: low.fits, hdu: 1, column: [1, 2], ordering: ring, convention: cosmo, unit: uK}
      middle:
        frequency_ghz: 100
        map: {file: {I: high.fits, Q: q.fits, U: u.fits}, convention: iau, unit: uK, check: false}
      high:
        frequency_ghz: 220
        map: {file: high.fits, convention: cosmo, unit: uK}
      again:
        frequency_ghz: 220
        map: {file: again.fits, convention: cosmo, unit: uK}
    foregrounds: *foregrounds
    patches: *disc
    bins: *bins
    error_accuracy: 0.05
    sacc: {quantity: dl}
  crossed:
    stokes: QU
    spectrum: *spectrum
    map: {file: high.fits, convention: cosmo, unit: uK}
    noise: {model: uniform, uk_arcmin: 20, spectrum: *ratio}
    cross_map:
      {file: again.fits, convention: cosmo, unit: uK, transfer: *transfer,
       noise: {model: uniform, uk_arcmin: 20, spectrum: {knee: 5, slope: 1}}}
    patches: *disc
    bins: *bins
    error_accuracy: 0.05
    sacc: {quantity: cl, coadded: true}
  stripes:
    nside: 8
    spectrum: *spectrum
    auto_spectra: false
    channels:
      a: {noise: {model: one_over_f, uk_arcmin: 1000, knee: 5, slope: 1}}
      b: {noise: {model: files, files: ["noise/*.fits"], unit: uK}}
    patches: *disc
    bins: *bins
    noise_covariance: 24
    noise_covariance_from: pairs
    error_accuracy: 0.05
