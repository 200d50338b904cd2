"""The kernels built for every processor of this architecture."""
