scenario: geometric
parameter: power_dbm
values: [20, 30]
fixed: {transmit_antennas: 2, elements: 4}
samples: 4
methods:
  - {method: unfolded, label: connected, on_surface: {model: connected, group_size: 2}}
  - method: unfolded
    label: coupled
    on_surface: {model: coupled, dipoles: {rows: 1, columns: 4, spacing: 0.25}}
  - method: unfolded
    label: active
    on_surface: {model: active, power_share: 0.1, noise_over_receiver_db: 0}
