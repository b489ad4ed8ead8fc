# A direct link ten times as strong as the surface's at random phases.
format_version: 1
steering: unit-modulus
rician_factor_db: 0
gain_db: [0, 0, -30]
