"""OME-Zarr: the arrays through Zarr, and their description through yaozarrs."""
