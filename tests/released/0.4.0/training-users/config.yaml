format_version: 3
solver: admm-apg
model:
  iterations: 3
  learn:
  - tau
  - momentum
  - equal_share
  - damping
  - tau_feedback
  - momentum_feedback
  - damping_feedback
  - tilt
  - sharpening
  - slack
  - longer
  - shorter
  scale_free: true
  adaptive: true
  guarded: true
  rule: multi-user
data:
  scenario: cell.yaml
  mix: null
  file: null
  batch_size: 8
  steps_per_epoch: 4
  validation_samples: 16
  streams: null
  estimation_nmse_db: null
learning_rate: 0.06
layer_decay: 0.0
recompute: false
seed: 0
trainer:
  max_steps: 4
  gradient_clip_val: 1.0
  accelerator: cpu
  devices: 1
  log_every_n_steps: 10
  num_sanity_val_steps: 0
  enable_model_summary: false
  enable_progress_bar: false
sample_clip: 3.0
start_from: multi-user-v2-k20
gradient: smoothed
