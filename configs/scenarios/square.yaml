# As many receive as transmit antennas. The weakest streams make such links hard for a few layers.
format_version: 1
transmit_antennas: 6
receive_antennas: 6
elements: 200
rician_factor_db: 5
steering: unit-modulus
snr_db: 0
