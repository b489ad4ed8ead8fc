format_version: 1
parameter: elements
values:
- 4
- 8
methods:
- method: unfolded
  label: unfolded
  options: {}
- method: admm-apg
  label: admm-apg
  options:
    iterations: 5
    scale_free: true
    tau: 0.4
- method: old_plugin:Climb
  label: old_plugin:Climb
  options:
    iterations: 3
scenario:
  transmit_antennas: 16
  receive_antennas: 4
  elements: 4
  rician_factor_db: 10
  steering: unit-norm
  spacing: 0.5
  gain_db: null
  distance: null
  path_loss_exponent: 2.0
  reference_loss_db: -30.0
  snr_db: 10
fixed: {}
measure: se
estimate: links
samples: 4
seed: 0
weights or plugins:
- cb96d792601cbe3c2c0894f55505054c781ba1a8f958ccbd593e89ef903d25df
- 2113df88c0297c3d56b1e0a76f8dc75664b113ddcda66d41758e785606fe173d
- 64f36ba6be9cc136ceed815f24ffba485cf8f173d574735d258bae18a21ee3b8
device: cpu
irs-torch version: 0.2.0
