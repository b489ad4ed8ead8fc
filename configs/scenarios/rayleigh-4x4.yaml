# Rayleigh links with realistic path losses; it has published mean rates.
format_version: 1
transmit_antennas: 4
receive_antennas: 4
elements: 128
rician_factor_db: null
gain_db: [-65, -54, -46]
snr_db: 75
