# Rician links on 32 subcarriers across 20 MHz, whose scattering has an RMS delay spread of 100 ns.
format_version: 2
model: tapped
transmit_antennas: 8
receive_antennas: 2
elements: 64
rician_factor_db: 3
steering: unit-modulus
subcarriers: 32
bandwidth: 20e6
delay_spread: 100e-9
snr_db: 10
