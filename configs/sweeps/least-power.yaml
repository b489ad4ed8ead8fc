# The scenario's power is the most that a design may spend. Channels that need more are counted.
format_version: 4
title: The least power that gives four users their target
scenario: multi-user
objective: least-power
parameter: objective.rates
values: [1, 2, 3, 4, 5, 6]
samples: 50
methods: [unfolded, zero-forcing, random, no-irs]
