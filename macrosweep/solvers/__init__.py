"""Models, solution methods and statistics, on batches of calibrations. No Dask, Prefect or I/O."""
