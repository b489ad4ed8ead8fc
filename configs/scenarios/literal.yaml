# The paper's setting word for word. It gives almost no rate: -59.5 dB a link against a noise of 1.
format_version: 1
distance: 30
path_loss_exponent: 2
reference_loss_db: -30
