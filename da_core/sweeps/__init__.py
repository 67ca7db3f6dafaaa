"""Sweeps: a grid of settings times seeds, on local processes or a Dask cluster."""
