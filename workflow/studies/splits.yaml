# From split maps to a limit on r: see the tutorial. First make the maps, with
# python workflow/studies/make_splits.py
outdir: results
experiments:
  splits:
    stokes: QU
    spectrum: {model: planck2018, r: 0}
    pixel_window: false
    # A first guess. The errors follow the noise that the splits show.
    noise: {model: uniform, pol_ratio: 1, spectrum: {knee: 30, slope: 3}}
    channels:
      f095:
        frequency_ghz: 95
        beam: {fwhm_arcmin: 70}
        noise: {uk_arcmin: 2}
        splits: [splits/f095_0.fits, splits/f095_1.fits, splits/f095_2.fits, splits/f095_3.fits]
      f150:
        frequency_ghz: 150
        beam: {fwhm_arcmin: 60}
        noise: {uk_arcmin: 2}
        splits: [splits/f150_0.fits, splits/f150_1.fits, splits/f150_2.fits, splits/f150_3.fits]
      f280:
        frequency_ghz: 280
        beam: {fwhm_arcmin: 50}
        noise: {uk_arcmin: 10}
        splits: [splits/f280_0.fits, splits/f280_1.fits, splits/f280_2.fits, splits/f280_3.fits]
    foregrounds:
      components:
        dust:
          {sed: greybody, pivot_ghz: 353, index: 1.54, kelvin: 20, amplitude: {EE: 20, BB: 10},
           slope: -0.4}
    patches:
      - {lon: 0, lat: 90, window: {shape: adaptive, radius_deg: 40}}
    bins: {count: 5, lmin: 28, lmax: 127, shape: template}
    parameters: [r, lensing]
    priors: {lensing: 0.1}
    blind: [BB]
    # uncertainties: {angle_deg: .inf, gain: 0.02}
