format_version: 2
title: One surface for the whole band
scenario: wideband
parameter: delay_spread
values: [0, 10e-9, 25e-9, 50e-9, 100e-9, 200e-9, 400e-9]
samples: 100
methods: [unfolded, lbfgs, admm-apg, middle-subcarrier, random, no-irs]
