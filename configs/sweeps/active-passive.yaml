# power_dbm is the total. The active surface takes a tenth, and the transmitter keeps the rest.
# Neither surface is charged for the power of its circuits.
format_version: 3
title: Active against passive at equal total power
scenario: geometric
fixed: {elements: 64}
parameter: power_dbm
values: [-10, 0, 10, 20, 30]
samples: 32
methods:
  - method: unfolded
    label: unfolded, active
    on_surface: {model: active, power_share: 0.1, noise_over_receiver_db: 0}
  - method: lbfgs
    label: lbfgs, active
    on_surface: {model: active, power_share: 0.1, noise_over_receiver_db: 0}
  - {method: lbfgs, label: "lbfgs, passive"}
  - no-irs
