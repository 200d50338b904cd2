"""Sharpen a shaken photograph whose PSF is not known."""

import numpy as np
from _panels import save
from scipy import ndimage
from skimage import data

import fastdeblur as fd

# A camera moves along a hook while its shutter is open. The restoration below is not told of it.
t = np.linspace(0, 1, 500)
path = np.histogram2d(np.sin(4.6 * t) * (1 - 0.5 * t), t**1.4 + 0.15 * np.sin(7 * t), 19)[0]
shake = fd.psf.center(ndimage.gaussian_filter(np.pad(path, 2), 0.5))
blurred = fd.blur(data.astronaut(), shake, "unknown", gamma="srgb")
photo = fd.scenes.add_noise(blurred, 1.0).round().clip(0, 255).astype(np.uint8)

psf = fd.estimate_psf(photo, gamma="srgb")
sharp = fd.deblur(photo, psf, gamma="srgb", refine=True)

inset = np.kron(255 * np.sqrt(psf / psf.max()), np.ones((3, 3)))
sharp[: len(inset), -len(inset) :] = inset[..., np.newaxis]
save("shaken-photograph.jpg", {"Shaken": photo, "Restored, with the PSF that was found": sharp}, high=255)
