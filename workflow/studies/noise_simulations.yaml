# How many noise simulations do the errors need, from their scatter and from their pairs?
# The paper's patch at half its resolution. The answer is comparison/noise_simulations.png.
# Too few simulations are tried on purpose, so several cases warn that their errors are uncertain.
outdir: results
seed: 1
compare: [white_scatter, white_pairs, stripes_scatter, stripes_pairs]
experiments:
  # White noise has analytic errors to compare with.
  white_scatter: &white
    nside: 256
    lmax: 512
    spectrum: {model: scdm}
    beam: {fwhm_arcmin: 20}
    noise: {model: radial, edge_ratio: 5, unit_snr_at: 260}
    patches: [{lon: 0, lat: 90, window: {shape: gaussian, fwhm_deg: 15, radius_deg: 18.5}}]
    bins: {count: 10, lmin: 2, lmax: 501}
    inputs: {count: 50}
    error_accuracy: 0.005
    noise_covariance: [analytic, 100, 300, 1000, 3000]
    realisations: 0
  white_pairs:
    <<: *white
    noise_covariance_from: pairs
    noise_covariance: [analytic, 30, 100, 300]

  # Stripes have none, so the truth is the scatter of realisations, which the two share.
  stripes_scatter: &stripes
    <<: *white
    noise: {model: one_over_f, unit_snr_at: 260, knee: 100, slope: 1}
    noise_covariance: [100, 300, 1000, 3000]
    realisations: 10000
  stripes_pairs:
    <<: *stripes
    noise_covariance_from: pairs
    noise_covariance: [30, 100, 300]
