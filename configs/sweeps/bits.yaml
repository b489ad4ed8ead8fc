format_version: 1
title: Rate against phase resolution
parameter: bits
values: [1, 2, 3, 4]
samples: 200
methods: [admm-apg, unfolded, lbfgs, random]
