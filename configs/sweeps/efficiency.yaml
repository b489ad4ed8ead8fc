format_version: 4
title: Energy efficiency against the most power allowed
scenario: corridor
objective: {name: energy-efficiency, circuit_power_dbm: 20}
parameter: power_dbm
values: [-5, 0, 5, 10, 15, 20, 25, 30]
samples: 100
methods: [unfolded, random, no-irs]
