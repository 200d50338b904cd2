"""The noise of an image. `noise_model` measures all that a restoration needs to know of it, once.

The other names serve code that needs one cheap figure, or that has an array and no problem.
"""

from fastdeblur._estimation.noise.differences import noise_level
from fastdeblur._estimation.noise.model import NoiseModel, noise_model
from fastdeblur._estimation.noise.photons import photon_of, smallest_step, typical_count
from fastdeblur._estimation.noise.spectrum import noise_spectrum

__all__ = ["NoiseModel", "noise_level", "noise_model", "noise_spectrum", "photon_of", "smallest_step", "typical_count"]
