# One schedule for any number of users. Its guard and its choice of users have no derivative.
format_version: 3
model:
  iterations: 20
  rule: multi-user
  guarded: true
  tau: 1.7
  momentum: [0.2, 0.4, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8]
  damping: [0.01, 0.0083, 0.007, 0.0058, 0.0048, 0.004, 0.0034, 0.0028, 0.0023, 0.0019, 0.0016, 0.0014, 0.0011, 0.00094, 0.00078, 0.00065, 0.00055, 0.00045, 0.00038, 0.00032]
  relaxation: 1
  equal_share: [0.85, 0.6, 0.2, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02]
  learn: [tau, momentum, equal_share, damping, tau_feedback, momentum_feedback, damping_feedback,
    tilt, sharpening, slack, longer, shorter]
data:
  mix:
    users: [2, 3, 4, 4, 6, 8, 12]
    transmit_antennas: [2, 3, 4, 4, 8, 8, 16]
    receive_antennas: [1, 1, 1, 1, 1, 2, 2, 4]
    elements: [8, 300]
    rician_factor_db: [-5, 25]
    direct_db: [-30, 15]
    snr_db: [-10, 32]
    fewer_streams: 0.1
    spread_db: 12
    weight_spread: 0.5
    sectors: 0.25
  batch_size: 16
  steps_per_epoch: 400
  validation_samples: 768
gradient: smoothed
sigma: 0.2
pairs: 2
correlation: 0.9
learning_rate: 0.012
layer_decay: 0.3
sample_clip: 5
trainer:
  max_steps: 2800
  gradient_clip_val: 10
