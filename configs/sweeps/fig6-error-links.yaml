format_version: 1
title: Estimation error in each link
parameter: delta
values: [0, 0.1, 0.4, 0.9]
estimate: links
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
