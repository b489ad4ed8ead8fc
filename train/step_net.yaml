# Needs --plugin train/step_net.py.
format_version: 2
solver: step_net:StepNet
model:
  iterations: 5
data:
  scenario: paper
  validation_samples: 256
trainer:
  max_steps: 300
