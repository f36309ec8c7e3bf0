"""Independent jobs on local workers or on Dask, and the journal that resumes them."""
