format_version: 1
title: Time against surface size
parameter: elements
values: [10, 100, 250, 500]
measure: time
# The baselines have no fused kernel, so every method is timed on tensors.
methods:
  - {method: admm-apg, backend: torch}
  - {method: unfolded, backend: torch}
  - lbfgs
  - ao
  - pgm
  - spgm
  - ladmm
  - dsm
  - rgd-net
