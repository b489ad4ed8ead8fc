format_version: 1
title: Rate against transmit antennas
parameter: transmit_antennas
values: [8, 16, 32, 64, 128]
