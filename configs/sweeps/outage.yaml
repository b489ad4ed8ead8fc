format_version: 4
title: Outage with 16 elements
scenario: single-antenna
measure: outage
threshold: 2
parameter: snr_db
values: [-4, -2, 0, 2, 4, 8, 12, 16]
samples: 2000
methods:
  - unfolded
  - {method: unfolded, label: one bit, bits: 1}
  - random
  - no-irs
