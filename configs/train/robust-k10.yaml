# As general-k10, but designing on noisy estimates and scored on the true channels.
format_version: 1
model:
  iterations: 10
  scale_free: true
  tau: 0.4
  momentum: 0.7
  relaxation: 1
  equal_share: [0.95, 0.9, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1]
  learn: [tau, rho, momentum, equal_share]
data:
  mix:
    elements: [8, 400]
    snr_db: [-15, 40]
  steps_per_epoch: 200
  estimation_nmse_db: -5
learning_rate: 0.04
trainer:
  max_steps: 400
