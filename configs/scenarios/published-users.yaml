# The scenario of Guo, Liang, Chen and Larsson, IEEE Trans. Wireless Commun. 19(5), 2020.
# The base station is at (0, 0) and the surface at (200, 0), in metres. The surface's links lose
# 35.6 + 22 log10(d) dB, and the direct ones 32.6 + 36.7 log10(d) dB.
format_version: 2
model: multi-user
users: 4
transmit_antennas: 4
receive_antennas: 1
elements: 100
rician_factor_db: [-.inf, 10, 10]
steering: unit-modulus
angle_range: 1
gain_db: [0, -86.2227, 0]
user_gain_db:
  - [-117.7128, -69.5531]  # at (205.65, 34.48)
  - [-116.7111, -68.3905]  # at (193.47, 30.24)
  - [-117.0128, -65.3329]  # at (198.30, 22.40)
  - [-117.7050, -66.4569]  # at (207.00, 24.28)
# As 1 / the direct gain, with a sum of 1.
weights: [0.274470, 0.217935, 0.233614, 0.273981]
# 0 dBm, over a noise of -170 dBm/Hz in 180 kHz.
snr_db: 117.4473
