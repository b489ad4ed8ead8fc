format_version: 1
title: Rate against transmit power
parameter: snr_db
values: [-10, -5, 0, 5, 10, 15, 20]
