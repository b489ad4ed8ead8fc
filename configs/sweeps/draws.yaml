format_version: 4
title: Design from statistics, and for each draw
scenario: statistics
parameter: draws
values: [1, 3, 10, 50, 200]
samples: 200
methods:
  - unfolded
  - {method: unfolded, from_draws: swept}
  - random
  - no-irs
