format_version: 1
scenario's transmit_antennas: 3
scenario's receive_antennas: 2
scenario's elements: 6
scenario's rician_factor_db: 10.0
scenario's steering: unit-norm
scenario's spacing: 0.5
scenario's gain_db:
- -60
- -30
- -30
scenario's distance: null
scenario's path_loss_exponent: 2.0
scenario's reference_loss_db: -30.0
scenario's snr_db: 70
surface: ab12edb33cf951e646c15d7a36c5dcc0906fae068b2d61ed0d8dff96d67f606f
