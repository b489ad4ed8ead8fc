format_version: 4
title: Secrecy against an equally strong eavesdropper
scenario: multi-user
fixed: {users: 2, spread_db: 0, transmit_antennas: 1, elements: 32}
objective: {name: secrecy, eavesdroppers: [1]}
parameter: snr_db
values: [-10, 0, 10, 20, 30]
samples: 50
methods: [unfolded, lbfgs, random, no-irs]
