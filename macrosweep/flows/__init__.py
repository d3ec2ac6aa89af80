"""Prefect flows, schedules and the Dask cluster."""
