"""The cosine transform of a short line, as a matrix."""

from functools import cache

import numpy as np

from fastdeblur._core.problem import Array


@cache
def cosine_matrix(side: int) -> Array:
    """The orthonormal DCT-II, with a row for each frequency. It is shared, and so cannot be written to."""
    frequencies, places = np.ogrid[:side, :side]
    matrix = np.sqrt(2 / side) * np.cos(np.pi / side * frequencies * (places + 0.5))
    matrix[0] /= np.sqrt(2)
    matrix.flags.writeable = False
    return matrix
