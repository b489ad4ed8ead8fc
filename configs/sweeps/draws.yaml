format_version: 4
title: One setting from statistics, against a setting for each draw
scenario: statistics
parameter: draws
values: [1, 3, 10, 30, 100]
samples: 40
methods:
  - unfolded
  - {method: unfolded, from_draws: swept}
  - random
  - no-irs
