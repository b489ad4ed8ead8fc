# The four users of multi-user, on 16 subcarriers across 20 MHz with an RMS delay spread of 100 ns.
format_version: 4
model: tapped
users: 4
transmit_antennas: 8
receive_antennas: 1
elements: 64
rician_factor_db: 3
steering: unit-modulus
gain_db: [-3.0103, 0, -21.0721]
spread_db: 10
subcarriers: 16
bandwidth: 20e6
delay_spread: 100e-9
snr_db: 20
