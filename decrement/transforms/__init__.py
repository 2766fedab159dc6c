"""The stages, one in each folder. They read no file, and stay lazy under dask."""
