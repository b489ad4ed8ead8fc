format_version: 1
parameter: elements
values:
- 4
- 8
methods:
- method: unfolded
  label: unfolded
  options: {}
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
weights or plugins:
- cb96d792601cbe3c2c0894f55505054c781ba1a8f958ccbd593e89ef903d25df
irs-torch version: 0.1.0
device: cpu
