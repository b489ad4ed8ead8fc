format_version: 1
title: Rate against surface size
parameter: elements
values: [10, 50, 100, 250, 500]
