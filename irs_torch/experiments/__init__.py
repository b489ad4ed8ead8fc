"""Comparisons, sweeps, plots and benchmarks."""
