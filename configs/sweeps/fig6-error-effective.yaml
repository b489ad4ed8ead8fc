format_version: 1
title: Estimation error in the effective channel
parameter: delta
values: [0, 0.1, 0.2, 0.4, 0.6, 0.9]
estimate: effective
