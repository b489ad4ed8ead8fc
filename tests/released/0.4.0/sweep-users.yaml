scenario: multi-user
parameter: users
values: [2, 3]
fixed: {transmit_antennas: 2, elements: 6}
samples: 4
methods:
  - unfolded
  - {method: wmmse, iterations: 3}
