{model: multi-user, users: 2, transmit_antennas: 3, receive_antennas: 1, elements: 6, weights: [1, 2]}
