"""Measuring a sweep's points on a Dask cluster."""
