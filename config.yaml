# One file describes a study or the analysis of a map. `gaborcl reference` lists every key.
# Paths are relative to the working directory.
outdir: results
seed: 1
experiments:
  # The reference experiment: the second one of Hansen, Górski & Hivon (2002).
  reference:
    nside: 512
    lmax: 1024                      # band limit of the sky and the model
    spectrum: {model: scdm}         # or planck2018, or {file: cl.txt, kind: dl, unit: uK2}
    beam: {fwhm_arcmin: 10}
    # The noise grows fivefold from the centre to the rim, and equals the signal at ℓ = 520.
    noise: {model: radial, edge_ratio: 5, unit_snr_at: 520}
    patches:
      # For the smallest errors, use window: {shape: adaptive, radius_deg: 19} and leave inputs out.
      - {lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 15}}
    bins: {count: 20, lmin: 2, lmax: 1001}
    inputs: {count: 100}            # the pseudo-C_ℓ that are fitted
    estimators: [gls, likelihood]
    realisations: 1000

  # To analyse a map, start from this.
  # my_map:
  #   map: {file: map.fits, unit: uK}
  #   mask: {file: mask.fits}
  #   stokes: I                     # or QU, or IQU for all six spectra
  #   spectrum: {model: planck2018}
  #   beam: {fwhm_arcmin: 60}
  #   noise: {model: uniform, uk_arcmin: 30}
  #   patches: {grid: 146, window: {shape: gaussian, fwhm_deg: 15}}   # or footprint
  #   bins: {count: 9, lmin: 2, lmax: 271, shape: template}
  #   realisations: 0               # raise it to check the errors on your own mask
