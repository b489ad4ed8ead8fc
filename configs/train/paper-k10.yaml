# Algorithm 1 with a learned step and penalty per layer, for the paper scenario only.
format_version: 1
model:
  iterations: 10
  tau: 0.05
  learn: [tau, rho]
data:
  scenario: paper
  validation_samples: 256
learning_rate: 0.1
trainer:
  max_steps: 400
