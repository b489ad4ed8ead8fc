# One adaptive schedule for any number of users. Its layers are guarded, or they would oscillate.
format_version: 2
model:
  iterations: 20
  scale_free: true
  adaptive: true
  guarded: true
  tau: 1
  momentum: [0.2, 0.2, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75, 0.75]
  damping: [0.1, 0.078, 0.062, 0.048, 0.038, 0.03, 0.023, 0.018, 0.014, 0.011, 0.0089, 0.007, 0.0055, 0.0043, 0.0034, 0.0026, 0.0021, 0.0016, 0.0013, 0.001]
  relaxation: 1
  equal_share: [0.95, 0.85, 0.3, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02]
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
learning_rate: 0.015
sample_clip: 3
trainer:
  max_steps: 600
