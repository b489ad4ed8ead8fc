format_version: 1
title: Rate against data streams
parameter: streams
values: [1, 2, 3, 4]
methods:
  - admm-apg
  - {method: admm-apg, label: admm-apg-best, keep_best: true}
  - unfolded
  - lbfgs
  - ao
  - pgm
  - spgm
  - ladmm
  - dsm
  - rgd-net
  - random
  - no-irs
