# As paper, at a power where about one stream is worth sending.
format_version: 1
snr_db: -30
