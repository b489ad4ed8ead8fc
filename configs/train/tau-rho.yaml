# The paper's own iterations with a learned τ and ρ in each layer. They start from the best
# constants that a search finds on your channels, so give --scenario or a channel file.
format_version: 3
model:
  iterations: 10
  learn: [tau, rho]
start_from: search
gradient: smoothed
sigma: 0.2
data:
  batch_size: 32
  steps_per_epoch: 50
  validation_samples: 128
learning_rate: 0.2
sample_clip: 3
trainer:
  max_steps: 400
