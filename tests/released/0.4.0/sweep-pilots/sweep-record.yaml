format_version: 3
parameter: pilots
scenario:
  users: 2
  transmit_antennas: 2
  receive_antennas: 1
  elements: 4
  surface_rows: null
  transmitter_position:
  - 100
  - -100
  - 0
  user_area:
  - - 5
    - -35
    - -20
  - - 35
    - 35
    - -20
  gain_db:
  - 67.4
  - 20
  - 20
  path_loss_exponent:
  - 3.67
  - 2.2
  - 2.2
  rician_factor_db:
  - -.inf
  - 10
  - 10
  carrier: null
  weights: null
  snr_db: 5
fixed:
  transmit_antennas: 2
  elements: 4
  users: 2
  pilot_snr_db: 15
measure: se
estimate: links
samples: 4
seed: 0
device: cpu
first value: 4
irs-torch version: 0.4.0
