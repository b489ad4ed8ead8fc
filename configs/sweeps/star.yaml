# The STAR surface takes each user's side from the scenario's positions.
format_version: 4
title: STAR against reflect-only, with users on both sides
scenario: two-sided
parameter: power_dbm
values: [10, 20, 30, 40]
samples: 32
methods:
  - {method: lbfgs, label: STAR, on_surface: {model: star}}
  - {method: lbfgs, label: STAR in quadrature, on_surface: {model: star, phases: quadrature}}
  - {method: lbfgs, label: reflect-only}
  - no-irs
