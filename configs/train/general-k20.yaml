# As general-k10, twice as deep.
format_version: 1
model:
  iterations: 20
  scale_free: true
  tau: 0.4
  momentum: 0.7
  relaxation: 1
  equal_share: [0.95, 0.9, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1, 0.1]
  learn: [tau, rho, momentum, equal_share]
data:
  mix:
    elements: [8, 400]
    snr_db: [-15, 40]
  steps_per_epoch: 200
learning_rate: 0.03
trainer:
  max_steps: 600
