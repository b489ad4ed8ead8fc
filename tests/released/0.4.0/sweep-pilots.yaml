scenario: pilots
parameter: pilots
values: [4, 10]
fixed: {transmit_antennas: 2, elements: 4, users: 2, pilot_snr_db: 15}
samples: 4
methods:
  - {method: unfolded, estimator: lmmse}
  - {method: unfolded, estimator: mixture.safetensors, patterns: dft}
