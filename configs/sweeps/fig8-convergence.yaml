format_version: 1
title: Convergence
parameter: snr_db
values: [0, 5, 10, 15]
measure: history
methods:
  - admm-apg
  - {method: admm-apg, label: admm-apg-best, keep_best: true}
  - unfolded
