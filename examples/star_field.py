"""Sharpen a star field, with a PSF from its own stars."""

import numpy as np
from _panels import save

import fastdeblur as fd

# A spiral galaxy among stars, under a seeing of 4.5 pixels and a sky of 200 photons.
rng, (y, x) = np.random.default_rng(3), np.mgrid[-160:160, -160:160]
radius, angle = np.hypot(x, 1.5 * y) + 0.5, np.arctan2(1.5 * y, x)
sky = 900 * np.exp(-radius / 22) * (0.3 + 3 * np.cos(angle - 3.5 * np.log(radius)) ** 6)
np.add.at(sky, tuple(rng.integers(0, 320, (2, 110))), 1e3 * 300 ** (rng.random(110) ** 2))
field = rng.poisson(fd.blur(sky, fd.psf.moffat(4.5)) + 200)

sharp = fd.deblur(field, fd.psf.from_points(field), preset="sky")

panels = {"Observed": field - 200, "Deconvolved": sharp - 200}
save("star-field.jpg", {title: np.arcsinh(image / 60) for title, image in panels.items()}, low=-0.4, high=5)
