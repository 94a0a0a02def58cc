# Three windows on the reference experiment. They share a radius, so the seed gives all three
# the same skies and the same noise.
outdir: results
seed: 1
compare: [gaussian, tophat, adaptive]
experiments:
  gaussian:
    <<: &reference
      nside: 512
      lmax: 1024
      spectrum: {model: scdm}
      beam: {fwhm_arcmin: 10}
      noise: {model: radial, edge_ratio: 5, unit_snr_at: 520}
      bins: {count: 20, lmin: 2, lmax: 1001}
      realisations: 2000
    patches:
      - {lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 15, radius_deg: 19.11}}
  tophat:
    <<: *reference
    patches:
      - {lon: 0, lat: 90, window: {shape: tophat, radius_deg: 19.11}}
  adaptive:
    <<: *reference
    patches:
      - {lon: 0, lat: 90, window: {shape: adaptive, radius_deg: 19.11}}
