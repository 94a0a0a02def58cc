# How large should a B-mode patch be? See docs/parameters.md.
outdir: results
experiments:
  design: &design
    nside: 128
    stokes: QU
    spectrum: {model: planck2018, r: 0}
    beam: {fwhm_arcmin: 30}
    noise: {model: uniform, uk_arcmin: 3, pol_ratio: 1}
    patches:
      - {lon: 0, lat: 90, window: {shape: adaptive, radius_deg: 19}}
    bins: {edges: [20, 55, 90, 125, 160, 195, 230], shape: template}
    parameters: [r, lensing]
    sweep:
      # At a fixed observing time the noise grows as the root of the area, which is sin(radius/2).
      patches.0.window.radius_deg, noise.uk_arcmin:
        - [8, 1.27]
        - [11, 1.74]
        - [15, 2.37]
        - [19, 3.00]
        - [25, 3.93]
        - [32, 5.01]
        - [40, 6.22]
      spectrum.lensing: [1, 0.2]

  # The same question with dust, which a second channel of the same depth must measure.
  design_with_dust:
    <<: *design
    channels:
      f150: {frequency_ghz: 150}
      f270: {frequency_ghz: 270}
    foregrounds:
      components:
        dust:
          {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20, amplitude: {EE: 56, BB: 28},
           slope: -0.16}
      priors: {dust.index: 0.11}
    error_accuracy: 0.02
    sweep:
      patches.0.window.radius_deg, noise.uk_arcmin: [[11, 1.74], [19, 3.00], [32, 5.01]]
