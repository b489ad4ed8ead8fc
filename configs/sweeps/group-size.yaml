format_version: 3
title: Rate against the group size of a connected surface
scenario: rayleigh-4x4
fixed: {elements: 32}
surface: {model: connected}
parameter: surface.group_size
values: [1, 2, 4, 8, 16, 32]
samples: 32
methods:
  - unfolded
  - lbfgs
  - {method: lbfgs, label: "lbfgs, not reciprocal", on_surface: {model: connected, reciprocal: false}}
  - {method: lbfgs, label: "lbfgs, ideal surface", on_surface: ideal}
