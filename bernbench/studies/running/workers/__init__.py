"""Runs a study's tasks in worker processes, on this machine or on a Dask cluster."""
