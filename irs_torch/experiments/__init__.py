"""Comparisons, sweeps and benchmarks."""
