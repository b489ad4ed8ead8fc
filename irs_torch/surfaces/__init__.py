"""Which coefficients an element can take."""
