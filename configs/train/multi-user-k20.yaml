# One adaptive schedule for any number of users. Its steps are shorter than one user's.
format_version: 2
model:
  iterations: 20
  scale_free: true
  adaptive: true
  tau: [1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.5, 2.0]
  momentum: [0.3, 0.3, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.4, 0.2]
  relaxation: 1
  equal_share: [0.95, 0.85, 0.3, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.05, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02]
  learn: [tau, momentum, equal_share, damping, tau_feedback, momentum_feedback, damping_feedback]
data:
  mix:
    users: [2, 3, 4, 4, 6, 8, 12]
    transmit_antennas: [2, 4, 4, 8, 8, 16]
    receive_antennas: [1, 1, 1, 2, 2, 4]
    elements: [8, 400]
    rician_factor_db: [-10, 20]
    direct_db: [-30, 15]
    snr_db: [-15, 30]
    spread_db: 15
    weight_spread: 0.5
  batch_size: 16
  steps_per_epoch: 200
  validation_samples: 256
learning_rate: 0.03
sample_clip: 3
trainer:
  max_steps: 1000
