parameter: elements
values: [4, 8]
samples: 4
methods:
  - unfolded
  - {method: pgm, iterations: 5}
