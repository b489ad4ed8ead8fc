# The usual Rician model with a strong line of sight.
format_version: 1
steering: unit-modulus
