likelihood:
  gaborcl.cobaya.BandPowerLikelihood: {folder: results/observed}
theory:
  camb: {path: global}
params: {As: 2.1e-9, H0: 67.32, ombh2: 0.022383, omch2: 0.12011, ns: 0.96605, tau: 0.0543}
sampler:
  evaluate:
stop_at_error: true
