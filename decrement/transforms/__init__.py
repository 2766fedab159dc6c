"""The stages: Dataset in, Dataset out, lazy under dask, with no I/O."""
