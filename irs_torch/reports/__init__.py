"""Figures and TensorBoard curves."""
