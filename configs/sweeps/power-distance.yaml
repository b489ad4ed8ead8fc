format_version: 4
title: The power needed against distance
scenario: corridor
objective: {name: least-power, rates: 3.4594}  # an SNR of 10 dB
parameter: user_position.x
values: [15, 20, 25, 30, 35, 40, 44, 47, 49, 50]
samples: 100
methods: [unfolded, random, no-irs]
