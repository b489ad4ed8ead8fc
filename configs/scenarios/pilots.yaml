# The scenario of Jiang, Cheng and Yu, IEEE J. Sel. Areas Commun. 39(7), 2021, on design from pilots.
# The surface is at the origin. The direct link loses 32.6 + 36.7 log10(d) dB and each hop
# 30 + 22 log10(d) dB. Here the first is raised by 100 dB and each hop by 50, for a noise of 1.
format_version: 3
model: far-field
users: 3
transmit_antennas: 8
receive_antennas: 1
elements: 100
transmitter_position: [100, -100, 0]
user_area: [[5, -35, -20], [35, 35, -20]]
gain_db: [67.4, 20, 20]
path_loss_exponent: [3.67, 2.2, 2.2]
rician_factor_db: [-.inf, 10, 10]
snr_db: 5
