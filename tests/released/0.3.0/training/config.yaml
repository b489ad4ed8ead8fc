format_version: 2
solver: admm-apg
model:
  iterations: 3
  scale_free: true
  adaptive: true
  tau: 0.1
  momentum: 0.5
  learn:
  - tau
  - momentum
  - damping
  - tau_feedback
data:
  scenario: paper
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
learning_rate: 0.1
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
sample_clip: 3.0
