# Four users up to 10 dB apart. At random phases the direct link and the surface each bring half of
# the power, so snr_db is what the median user receives per pair of antennas.
format_version: 2
model: multi-user
users: 4
transmit_antennas: 8
receive_antennas: 1
elements: 100
rician_factor_db: 3
steering: unit-modulus
gain_db: [-3.0103, 0, -23.0103]
spread_db: 10
snr_db: 20
