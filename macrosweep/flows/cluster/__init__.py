"""Dask: clusters, batch queues, workers and their solver processes."""
