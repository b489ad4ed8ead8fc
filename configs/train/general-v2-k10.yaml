# One adaptive schedule for any sizes, gains and SNR.
format_version: 2
model:
  iterations: 10
  scale_free: true
  adaptive: true
  tau: [0.7, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.4, 0.8]
  momentum: [0.3, 0.3, 0.6, 0.6, 0.6, 0.6, 0.6, 0.6, 0.4, 0.1]
  relaxation: 1
  equal_share: [0.95, 0.85, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.03, 0.02]
  learn: [tau, momentum, equal_share, damping, tau_feedback, momentum_feedback, damping_feedback]
data:
  mix:
    transmit_antennas: [2, 3, 4, 6, 8, 12, 16, 16, 32]
    receive_antennas: [1, 2, 2, 3, 4, 4, 4, 6, 8, 8, 12, 12]
    square: 0.4
    elements: [4, 4096]
    rician_factor_db: [-10, 35]
    direct_db: [-45, 20]
    snr_db: [-22, 50]
  batch_size: 16
  steps_per_epoch: 400
learning_rate: 0.03
sample_clip: 3
trainer:
  max_steps: 4000
