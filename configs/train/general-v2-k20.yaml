# The layers of general-v2-k10 run twice, then tuned. Twenty trained from nothing did worse.
format_version: 2
model:
  iterations: 20
  scale_free: true
  adaptive: true
  learn: [tau, momentum, equal_share, damping, tau_feedback, momentum_feedback, damping_feedback]
start_from: general-v2-k10
start_layers: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 3, 4, 5, 6, 7, 8, 7, 8, 9, 10]
data:
  mix:
    transmit_antennas: [2, 3, 4, 6, 8, 12, 16, 16, 32]
    receive_antennas: [1, 2, 2, 3, 4, 4, 4, 6, 8, 8, 12, 12]
    square: 0.4
    elements: [4, 4096]
    rician_factor_db: [-10, 35]
    direct_db: [-45, 20]
    snr_db: [-28, 45]
  batch_size: 16
  steps_per_epoch: 200
learning_rate: 0.004
sample_clip: 6
trainer:
  max_steps: 600
