# σ(r) of six channels that look through dust and synchrotron, with 1/f noise, on a disc.
# The depths and knees are the Simons Observatory's "goal" and "optimistic" ones.
outdir: results
seed: 1
experiments:
  frequencies:
    nside: 128
    stokes: QU
    spectrum: {model: planck2018, r: 0}
    noise: {model: uniform, pol_ratio: 1}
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
      components:
        dust:
          {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20, amplitude: {EE: 56, BB: 28},
           slope: -0.16}
        synchrotron:
          {sed: power_law, pivot_ghz: 23, index: -3, amplitude: {EE: 3.2, BB: 1.6}, slope: -0.93}
      priors: {dust.index: 0.11, synchrotron.index: 0.3}
    patches:
      - {lon: 0, lat: 90, window: {shape: adaptive, radius_deg: 37}}
    bins: {count: 11, lmin: 30, lmax: 249, shape: template}
    parameters: [r, lensing]
    realisations: 200
