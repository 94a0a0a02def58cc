experiments:
  study:
    nside: 32
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 120}
    noise: {model: radial, uk_arcmin: 500}
    patches: &patch
      - {lon: 0, lat: 90, window: {shape: adaptive, radius_deg: 40}}
    bins: {count: 3}
    estimators: [gls, likelihood, qml]
    parameters: [amplitude]
    realisations: 50
  # White noise, whose level is that of the map that the script writes.
  observed:
    stokes: QU
    map: {file: map.fits}
    mask: {holes: [[0, 70, 4]]}
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 120}
    noise: {model: uniform, uk_arcmin: 1100, pol_ratio: 1}
    patches: *patch
    bins: {count: 3}
    parameters: [r]
    sacc: {quantity: cl, frequency_ghz: 150}
