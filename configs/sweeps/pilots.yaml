format_version: 3
title: From pilots to a design, in Jiang et al.'s scenario
scenario: pilots
parameter: pilots
values: [3, 6, 9, 15, 30, 60, 120]
fixed: {pilot_snr_db: 15}
samples: 1000
methods:
  - {method: unfolded, label: perfect knowledge}
  - {method: unfolded, label: "mixture, learned", estimator: mixture, patterns: learned}
  - {method: unfolded, label: "mixture, random", estimator: mixture}
  - {method: unfolded, label: "lmmse, random", estimator: lmmse}
