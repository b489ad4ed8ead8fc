format_version: 1
title: Time against surface size
parameter: elements
values: [10, 100, 250, 500]
measure: time
samples: 50
methods: [admm-apg, unfolded, lbfgs, ao, pgm, spgm, ladmm, dsm, rgd-net]
