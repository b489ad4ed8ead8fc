# The paper's sizes and equation (17) as printed, each link scaled to unit mean power per entry.
format_version: 1
transmit_antennas: 16
receive_antennas: 4
elements: 100
rician_factor_db: 10
steering: unit-norm
spacing: 0.5
snr_db: 10
