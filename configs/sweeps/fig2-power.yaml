format_version: 1
title: Rate against transmit power
parameter: snr_db
values: [-10, -5, 0, 5, 10, 15, 20]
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
