# Two users in front of an 8 × 8 surface and two behind it, whom only a STAR surface reaches.
# Positions are in metres. Lists of three are for direct, to_irs and from_irs.
format_version: 2
model: geometric
carrier: 3.5e9
transmit_antennas: 4
receive_antennas: 1
elements: 64
transmitter_position: [0, 0, 3]
surface_position: [30, 0, 3]
surface_orientation_deg: 180
user_position: [[27, 2, 1.5], [27, -3, 1.5], [33, 2, 1.5], [33, -3, 1.5]]
rician_factor_db: 3
blockage_db: [60, 0, 0]
power_dbm: 30
noise_dbm: -90
