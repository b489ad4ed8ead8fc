format_version: 3
parameter: users
scenario:
  transmit_antennas: 2
  receive_antennas: 1
  elements: 6
  rician_factor_db: 3
  steering: unit-modulus
  spacing: 0.5
  gain_db:
  - -3.0103
  - 0
  - -23.0103
  distance: null
  path_loss_exponent: 2.0
  reference_loss_db: -30.0
  snr_db: 20
  users: 2
  user_gain_db: null
  spread_db: 10
  weights: null
  angle_range: 6.283185307179586
fixed:
  transmit_antennas: 2
  elements: 6
measure: se
estimate: links
samples: 4
seed: 0
device: cpu
first value: 2
irs-torch version: 0.4.0
