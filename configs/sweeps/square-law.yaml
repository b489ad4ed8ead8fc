format_version: 4
title: The square law, and the loss with few bits
scenario: single-antenna
fixed: {gain_db: [-.inf, 0, -20], snr_db: 60}  # no direct link
objective: {name: least-power, rates: 1}
parameter: elements
values: [8, 16, 64, 256, 1024]
samples: 50
methods:
  - {method: unfolded, label: any phase}
  - {method: unfolded, label: two bits, bits: 2}
  - {method: unfolded, label: one bit, bits: 1}
  - random
