"""Running many jobs, in this process or on Dask."""
