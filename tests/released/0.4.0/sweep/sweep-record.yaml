format_version: 2
parameter: elements
scenario:
  transmit_antennas: 16
  receive_antennas: 4
  elements: 4
  rician_factor_db: 10
  steering: unit-norm
  spacing: 0.5
  gain_db: null
  distance: null
  path_loss_exponent: 2.0
  reference_loss_db: -30.0
  snr_db: 10
fixed: {}
measure: se
estimate: links
samples: 4
seed: 0
device: cpu
first value: 4
irs-torch version: 0.4.0
