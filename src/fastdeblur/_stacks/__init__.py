"""From an image with named axes to its frames, each with a PSF; and what the frames of a series share."""
