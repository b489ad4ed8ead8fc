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
  scale_free: true
  adaptive: true
data:
  scenario: null
  mix:
    transmit_antennas:
    - 3
    - 4
    receive_antennas:
    - 2
    elements:
    - 6
    - 12
    rician_factor_db:
    - -10.0
    - 15.0
    direct_db:
    - -30.0
    - 20.0
    snr_db:
    - -15.0
    - 40.0
    fewer_streams: 0.25
  file: null
  batch_size: 8
  steps_per_epoch: 4
  validation_samples: 16
  streams: null
  estimation_nmse_db: null
learning_rate: 0.03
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
start_from: general-v2-k10
gradient: unrolled
