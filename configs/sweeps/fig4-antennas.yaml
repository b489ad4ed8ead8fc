format_version: 1
title: Rate against transmit antennas
parameter: transmit_antennas
values: [8, 16, 32, 64, 128]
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
