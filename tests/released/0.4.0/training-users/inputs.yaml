format_version: 1
scenario's transmit_antennas: 3
scenario's receive_antennas: 1
scenario's elements: 6
scenario's rician_factor_db: 10.0
scenario's steering: unit-norm
scenario's spacing: 0.5
scenario's gain_db: null
scenario's distance: null
scenario's path_loss_exponent: 2.0
scenario's reference_loss_db: -30.0
scenario's snr_db: 10.0
scenario's users: 2
scenario's user_gain_db: null
scenario's spread_db: 0.0
scenario's weights:
- 1
- 2
scenario's angle_range: 6.283185307179586
