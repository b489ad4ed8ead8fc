format_version: 2
title: More users on eight antennas
scenario: multi-user
parameter: users
values: [1, 2, 4, 6, 8, 12]
samples: 50
methods: [unfolded, lbfgs, wmmse, random, no-irs]
