# A ground survey's hit map, which covers 35% of the sky, as one patch. The file is downloaded if it
# is absent: see docs/maps.md.
outdir: results
seed: 1
experiments:
  footprint:
    nside: 128
    spectrum: {model: planck2018}
    beam: {fwhm_arcmin: 60}
    # The hits run from 0 to 1, so sigma0 is the rms of the deepest pixel, in µK.
    noise: {model: map, file: resources/nhits_SAT_r7.FITS, kind: hits, sigma0: 10}
    patches: footprint
    bins: {count: 8, shape: template}
    realisations: 3000
