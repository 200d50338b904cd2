"""The noise of an image. `noise_model` measures all that a restoration needs to know of it."""

from fastdeblur._estimation.noise.differences import noise_level, photon_size, typical_count
from fastdeblur._estimation.noise.model import NoiseModel, noise_model
from fastdeblur._estimation.noise.spectrum import noise_spectrum

__all__ = ["NoiseModel", "noise_level", "noise_model", "noise_spectrum", "photon_size", "typical_count"]
