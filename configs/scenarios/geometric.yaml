# A base station, a 16 × 16 surface on a wall, and a user somewhere in a shadowed square before it.
# Positions are in metres. Lists of three gains or exponents are for direct, to_irs and from_irs.
format_version: 2
model: geometric
carrier: 3.5e9
transmit_antennas: 8
receive_antennas: 2
elements: 256
transmitter_position: [0, 0, 10]
surface_position: [30, 20, 5]
surface_orientation_deg: -90
user_area: [[25, 0, 1.5], [45, 14, 1.5]]
rician_factor_db: [0, 10, 10]
path_loss_exponent: [3, 2, 2]
blockage_db: [10, 0, 0]
power_dbm: 20
noise_dbm: -94
