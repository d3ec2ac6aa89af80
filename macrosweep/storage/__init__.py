"""The zarr layout, runs, resume and reuse. No economics."""
