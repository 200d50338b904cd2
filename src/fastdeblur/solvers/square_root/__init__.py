"""L-BFGS on the square root of the image, for photon counts."""
