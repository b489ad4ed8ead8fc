format_version: 4
title: Four users on a wideband link
scenario: wideband-users
parameter: delay_spread
values: [0, 25e-9, 50e-9, 100e-9, 200e-9]
samples: 64
methods: [unfolded, random, no-irs]
