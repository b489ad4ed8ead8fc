format_version: 4
title: The lowest rate, with more users on eight antennas
scenario: multi-user
objective: min-rate
parameter: users
values: [1, 2, 4, 6, 8, 12]
samples: 50
methods: [unfolded, random, no-irs]
