# A user on a line that passes 2 m from the transmitter and from a surface that faces it.
# Positions are in metres. Lists of three are for direct, to_irs and from_irs.
format_version: 2
model: geometric
carrier: 3.5e9
transmit_antennas: 4
receive_antennas: 1
elements: 64
transmitter_position: [0, 0, 2]
surface_position: [51, 0, 2]
surface_orientation_deg: 180
user_position: [48, 2, 2]
rician_factor_db: [-.inf, .inf, -.inf]
path_loss_exponent: [3.5, 2, 2.8]
power_dbm: 50
noise_dbm: -80
