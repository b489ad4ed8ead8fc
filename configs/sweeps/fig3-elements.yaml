format_version: 1
title: Rate against surface size
parameter: elements
values: [10, 50, 100, 250, 500]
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
