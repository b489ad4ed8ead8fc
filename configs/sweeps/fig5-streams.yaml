format_version: 1
title: Rate against data streams
parameter: streams
values: [1, 2, 3, 4]
