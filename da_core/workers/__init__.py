"""Work on other processes or on a Dask cluster: the runs of a sweep, or the members of a run."""
