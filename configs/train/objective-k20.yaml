# One schedule for every objective with several users. Each batch takes the next objective in turn.
# Secrecy is left out, since its many local optima make both the gradient and the validation noisy.
format_version: 4
model:
  iterations: 20
  rule: objective
  guarded: true
  tau: 1.7
  momentum: [0.2, 0.4, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8, 0.8]
  damping: [0.01, 0.0083, 0.007, 0.0058, 0.0048, 0.004, 0.0034, 0.0028, 0.0023, 0.0019, 0.0016, 0.0014, 0.0011, 0.00094, 0.00078, 0.00065, 0.00055, 0.00045, 0.00038, 0.00032]
  relaxation: 1
  equal_share: [0.85, 0.6, 0.2, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02, 0.02]
  learn: [tau, momentum, equal_share, damping, tau_feedback, momentum_feedback, damping_feedback,
    slack, longer, shorter]
objective: [min-rate, proportional-fair]
data:
  mix:
    users: [2, 3, 4, 4, 6]
    transmit_antennas: [2, 3, 4, 4, 8]
    receive_antennas: [1, 1, 1, 1, 1, 2]
    elements: [8, 128]
    rician_factor_db: [-5, 25]
    direct_db: [-30, 10]
    snr_db: [-5, 30]
    fewer_streams: 0.1
    spread_db: 12
  batch_size: 32
  steps_per_epoch: 100
  validation_samples: 768
gradient: smoothed
sigma: 0.2
pairs: 2
correlation: 0.9
learning_rate: 0.03
layer_decay: 0.3
sample_clip: 5
trainer:
  max_steps: 500
  gradient_clip_val: 10
