# One antenna at each end, and Rayleigh fading. Each element's path is 20 dB under the direct one.
format_version: 1
transmit_antennas: 1
receive_antennas: 1
elements: 16
rician_factor_db: null
gain_db: [0, 0, -20]
