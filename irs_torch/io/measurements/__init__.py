"""A testbed's file: the patterns that the surface was set to, and the response to each."""

from irs_torch.io.measurements.arrays import measurement_hint, read_measurements
from irs_torch.io.measurements.record import Measurements

__all__ = ["Measurements", "measurement_hint", "read_measurements"]
