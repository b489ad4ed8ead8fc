"""The shared solver loop, and one module per algorithm."""
