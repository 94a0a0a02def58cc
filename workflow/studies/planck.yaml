# Planck's SMICA map at nside 128, smoothed to 60′. The files under resources/ are downloaded if
# they are absent: see docs/maps.md.
outdir: results
seed: 1
experiments:
  # One patch on the north Galactic pole, with realisations that check its errors.
  smica_pole:
    <<: &smica
      nside: 128
      map: {file: resources/map_smica_nside_128.fits, unit: uK}
      mask: {file: resources/com_mask_cutoff_0.9_nside_128.fits, taper_deg: 1.5}
      spectrum: {model: planck2018}
      beam: {fwhm_arcmin: 60}
      pixel_window: true
      noise: {model: none}
      bins: {edges: [2, 32, 62, 92, 122, 152, 182, 212, 242, 272], shape: template}
    patches:
      - {lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 30}}
    realisations: 1000

  # The whole unmasked sky.
  smica:
    <<: *smica
    patches: &grid {grid: 146, min_unmasked: 0.75, window: {shape: gaussian, fwhm_deg: 15}}

  # Its cross-spectrum with WMAP's V band, which has the same beam and states its own unit.
  smica_x_wmap:
    <<: *smica
    cross_map: {file: resources/wmap_band_smth_imap_r7_9yr_V_v5.fits}
    patches: *grid
