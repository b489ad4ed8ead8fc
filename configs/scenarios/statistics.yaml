# Two users with a weak, fading direct link, and mostly a line of sight by way of the surface.
# That part does not change from draw to draw, so one setting of the surface can serve them all.
format_version: 4
model: multi-user
users: 2
transmit_antennas: 4
receive_antennas: 1
elements: 32
rician_factor_db: [-.inf, 6, 6]
steering: unit-modulus
gain_db: [-3.0103, 0, -18.0618]
snr_db: 5
