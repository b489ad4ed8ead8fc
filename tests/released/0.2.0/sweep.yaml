parameter: elements
values: [4, 8]
samples: 4
methods:
  - unfolded
  - {method: admm-apg, iterations: 5, scale_free: true, tau: 0.4}
  - {method: "old_plugin:Climb", iterations: 3}
