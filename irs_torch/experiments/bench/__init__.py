"""Benchmarks of speed and memory. Each section is a function from a setup to a report."""
