"""TIFF, with its ImageJ and OME dialects, through tifffile."""
