"""Other people's methods, and the designs that optimise nothing."""
