format_version: 1
title: Estimation error in each link
parameter: delta
values: [0, 0.02, 0.1, 0.4, 0.9]
estimate: links
