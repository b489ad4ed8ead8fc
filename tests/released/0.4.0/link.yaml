{transmit_antennas: 3, receive_antennas: 2, elements: 6, gain_db: [-60, -30, -30], snr_db: 70}
