"""Deconvolve a widefield stack, with a PSF from the objective's data."""

import numpy as np
from _panels import save
from scipy import ndimage

import fastdeblur as fd

voxel = (0.2, 0.08, 0.08)  # micrometres
psf = fd.psf.widefield((31, 95, 95), voxel, na=1.4, wavelength=0.52)

# Vesicles and filaments, seen by a camera with gain 2 and offset 100.
rng, shape = np.random.default_rng(1), (32, 160, 160)
places, specimen = np.indices(shape).T * voxel, np.zeros(shape)
for centre in rng.uniform((2.7, 1.5, 1.5), (3.7, 11.3, 11.3), (9, 3)):
    specimen += np.exp(-(((np.linalg.norm(places - centre, axis=-1).T - rng.uniform(0.5, 1.1)) / 0.1) ** 2))
for _ in range(10):
    angles = rng.uniform(0, 6.3) + np.cumsum(rng.normal(0, 0.03, 400))
    y, x = (rng.uniform(20, 140, (2, 1)) + 0.3 * np.cumsum([np.sin(angles), np.cos(angles)], axis=1)).astype(int) % 160
    specimen[rng.integers(14, 19), y, x] = 3
photons = rng.poisson(fd.blur(1500 * ndimage.gaussian_filter(specimen, 0.6), psf, "zero") + 20)
stack = (2 * photons + 100).astype(np.uint16)

camera = fd.Camera(gain=2, offset=100)
sharp = fd.deblur(stack, psf, model="fluorescence", noise=camera, background="auto", spacing=voxel)


def plane_above_section(volume):
    """Each on its own scale, since deconvolution gathers the light."""
    light = np.vstack([volume[16], np.full((2, 160), volume.max()), ndimage.zoom(volume[:, 60], (2.5, 1), order=1)])
    return (light - camera.offset) / (np.percentile(volume[16], 99.8) - camera.offset)


save("microscope-stack.jpg", {"Widefield": plane_above_section(stack), "Deconvolved": plane_above_section(sharp)})
