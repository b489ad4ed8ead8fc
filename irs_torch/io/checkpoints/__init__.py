"""Trained solvers: their files, their names, and users' own classes."""
