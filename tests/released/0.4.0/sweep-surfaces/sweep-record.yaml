format_version: 2
parameter: power_dbm
scenario:
  transmit_antennas: 2
  receive_antennas: 2
  elements: 4
  transmit_rows: 1
  receive_rows: 1
  surface_rows: null
  spacing: 0.5
  surface_spacing: 0.5
  transmit_gain_dbi: 0.0
  receive_gain_dbi: 0.0
  carrier: 3500000000.0
  transmitter_position:
  - 0
  - 0
  - 10
  transmitter_orientation_deg: 0.0
  surface_position:
  - 30
  - 20
  - 5
  surface_orientation_deg: -90
  user_position: null
  user_area:
  - - 25
    - 0
    - 1.5
  - - 45
    - 14
    - 1.5
  user_orientation_deg: 0.0
  users: null
  weights: null
  rician_factor_db:
  - 0
  - 10
  - 10
  path_loss_exponent:
  - 3
  - 2
  - 2
  blockage_db:
  - 10
  - 0
  - 0
  subcarriers: null
  bandwidth: 20000000.0
  delay_spread: 1.0e-07
  power_dbm: 20
  noise_dbm: -94
fixed:
  transmit_antennas: 2
  elements: 4
measure: se
estimate: links
samples: 4
seed: 0
device: cpu
first value: 20
irs-torch version: 0.4.0
