# The RGD-Net baseline, on the same mix as general-k10.
format_version: 1
solver: rgd-net
model:
  iterations: 20
data:
  mix:
    elements: [8, 400]
    snr_db: [-15, 40]
learning_rate: 0.05
trainer:
  max_steps: 300
