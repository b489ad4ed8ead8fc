format_version: 2
title: Guo et al.'s scenario, from 0 to 10 dBm
scenario: published-users
parameter: snr_db
values: [117.4473, 119.4473, 121.4473, 123.4473, 125.4473, 127.4473]
samples: 100
methods: [unfolded, lbfgs, wmmse, random, no-irs]
