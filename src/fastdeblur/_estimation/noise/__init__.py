"""The noise of an image. `noise_model` measures all that a restoration needs to know of it, once.

The other names serve code that needs one cheap figure, or that has an array and no problem.
docs/methods/noise.md has the method.
"""

from fastdeblur._estimation.noise.differences import noise_level
from fastdeblur._estimation.noise.model import NoiseModel, measured_noise, noise_model
from fastdeblur._estimation.noise.photons import photon_of, smallest_step, typical_count

__all__ = ["NoiseModel", "measured_noise", "noise_level", "noise_model", "photon_of", "smallest_step", "typical_count"]
