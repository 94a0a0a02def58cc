# The channels of frequencies.yaml on a ground survey's hit map, which is downloaded if it is
# absent: see docs/maps.md. Both experiments fit the same realisations.
outdir: results
seed: 1
experiments:
  ground: &ground
    nside: 128
    lmax: 383
    stokes: QU
    spectrum: {model: planck2018, r: 0}
    # Each channel's depth is that of Q or U where the hits are most.
    noise: {model: map, file: resources/nhits_SAT_r7.FITS, kind: hits, pol_ratio: 1}
    channels:
      f027:
        frequency_ghz: 27
        beam: {fwhm_arcmin: 91}
        noise: {uk_arcmin: 33, spectrum: {knee: 15, slope: 2.4}}
      f039:
        frequency_ghz: 39
        beam: {fwhm_arcmin: 63}
        noise: {uk_arcmin: 22, spectrum: {knee: 15, slope: 2.4}}
      f093:
        frequency_ghz: 93
        beam: {fwhm_arcmin: 30}
        noise: {uk_arcmin: 2.5, spectrum: {knee: 25, slope: 2.5}}
      f145:
        frequency_ghz: 145
        beam: {fwhm_arcmin: 17}
        noise: {uk_arcmin: 2.8, spectrum: {knee: 25, slope: 3}}
      f225:
        frequency_ghz: 225
        beam: {fwhm_arcmin: 11}
        noise: {uk_arcmin: 5.5, spectrum: {knee: 35, slope: 3}}
      f280:
        frequency_ghz: 280
        beam: {fwhm_arcmin: 9}
        noise: {uk_arcmin: 14, spectrum: {knee: 40, slope: 3}}
    foregrounds:
      components: &components
        dust:
          {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20, amplitude: {EE: 56, BB: 28},
           slope: -0.16}
        synchrotron:
          {sed: power_law, pivot_ghz: 23, index: -3, amplitude: {EE: 3.2, BB: 1.6}, slope: -0.93}
      priors: {dust.index: 0.11, synchrotron.index: 0.3}
    patches: footprint
    bins: {count: 22, lmin: 30, lmax: 249, shape: template}
    parameters: [r, lensing]
    realisations: 1000

  # The dust's index may vary over the sky.
  ground_index_variance:
    <<: *ground
    foregrounds:
      components: *components
      priors: {dust.index: 0.11, synchrotron.index: 0.3, dust.index_variance: .inf}
