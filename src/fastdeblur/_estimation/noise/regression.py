"""How much of the power in an image's flattest blocks is noise, and how much is texture.

No one sign tells them apart. Noise is everywhere, so the flattest blocks are alike and the others are not far above
them. Its coefficients are Gaussian, where those of edges and fibres are sparse. It levels off at low frequencies, and
white noise at high ones too. A camera's is not confined to the brightness, and is faint beside the scene's range.
`features_of` measures these signs, and a small perceptron weighs them. ``python -m bench.fit.noise`` refits its
coefficients, which are in ``regression.json``.
"""

import json
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastdeblur._core.problem import Array
from fastdeblur._estimation.noise.bands import BANDS, BlockPowers
from fastdeblur._estimation.sampling import long_axes

COEFFICIENTS = Path(__file__).with_name("regression.json")

#: The shares of the blocks that are called the flattest, flat, and most.
_FLATTEST, _FLAT, _MOST = 0.06, 0.2, 0.7
#: The scene's range leaves out this share of the blocks at each end, so that a star or a lamp does not set it.
_TAIL = 0.08
#: An image whose colour differences have less than this share of its power is a grey one.
_LEAST_COLOUR = 1e-5
#: A block's values span about so many standard deviations.
_DEVIATIONS = 4
#: A power is taken to be at least this share of the range's square, so that it has a logarithm.
_LEAST_POWER = 1e-12
#: Two groups of bands in which the coefficients' sparsity is measured.
_SPARSE_BANDS = np.array([[0, 0, 1, 1, 0, 0, 0], [0, 0, 0, 0, 1, 1, 0]])


class Perceptron(NamedTuple):
    """Layers of rectified linear units, and a last one that is linear.

    Attributes
    ----------
    low, high
        The range of each feature among the cases that it was fitted on. It is not asked to extrapolate.
    layers
        The matrix and the offsets of each.
    """

    low: Array
    high: Array
    layers: list[tuple[Array, Array]]

    def __call__(self, features: Array) -> Array:
        values = np.minimum(np.maximum(features, self.low), self.high)
        for matrix, offsets in self.layers[:-1]:
            values = np.maximum(values @ matrix + offsets, 0)
        matrix, offsets = self.layers[-1]
        return values @ matrix + offsets


@cache
def _perceptron() -> Perceptron:
    stored = json.loads(COEFFICIENTS.read_text())
    layers = [(np.array(layer["matrix"]), np.array(layer["offsets"])) for layer in stored["layers"]]
    return Perceptron(np.array(stored["low"]), np.array(stored["high"]), layers)


def noise_and_flat_power(powers: BlockPowers) -> tuple[Array, Array]:
    """The noise's power and that of the flat blocks, each of shape ``(components, bands)``."""
    features, flat = features_of(powers)
    of_brightness, of_colour = np.exp(_perceptron()(features)).reshape(2, BANDS)
    noise = flat * of_colour
    noise[0] = flat[0] * of_brightness
    return noise, flat


def features_of(powers: BlockPowers) -> tuple[Array, Array]:
    """The signs of noise and texture, which have no unit; and the flat blocks' power in each component and band."""
    range_squared = _range_of_scene(powers) ** 2
    least = max(_LEAST_POWER * range_squared, np.finfo(float).tiny)
    by_share = powers.of_flattest((_FLATTEST, _FLAT, _MOST)) + least
    has_colour = by_share[-1, 1:].sum() > _LEAST_COLOUR * by_share[-1, 0].sum()
    flattest, flat, most = np.log(by_share[:, 0])
    _, flat_colour, most_colour = np.log(by_share[:, 1:].mean(axis=1)) if has_colour else (flattest, flat, most)

    level = flat[BANDS // 2] - np.log(range_squared + least)
    falls = flat[:-1] - flat[1:]
    unevenness = flat - flattest, most - flat, most_colour - flat_colour
    axes = long_axes(powers.block)
    kind = has_colour, axes == 1, axes == 3
    features = [[level], falls, *unevenness, flat_colour - flat, _sparsity(powers, least), kind]
    return np.concatenate(features), by_share[1]


def _range_of_scene(powers: BlockPowers) -> float:
    """The range of the blocks' means and of the values within a busy one, in the units of the first component."""
    tail = int(_TAIL * len(powers.means))
    means = np.sort(powers.means)
    variances = np.sort(powers.squares[0].sum(axis=(0, 1))) / powers.sizes.sum()
    between_blocks = float(means[-1 - tail] - means[tail]) * len(powers.squares) ** 0.5
    return between_blocks + _DEVIATIONS * float(variances[-1 - tail]) ** 0.5


def _sparsity(powers: BlockPowers, least: float) -> Array:
    """The logarithm of the coefficients' mean square over their squared mean magnitude, in flat blocks and in most."""
    sizes = (_SPARSE_BANDS @ powers.sizes)[:, np.newaxis]
    mean_squares = _SPARSE_BANDS @ powers.squares[0].sum(axis=0) / sizes
    mean_magnitudes = _SPARSE_BANDS @ powers.magnitudes / sizes
    logarithms = np.log((mean_squares + least) / (np.square(mean_magnitudes) + least))
    running_sums = logarithms[:, mean_squares.sum(axis=0).argsort(kind="stable")].cumsum(axis=1)
    counts = (np.array([_FLAT, _MOST]) * len(powers.means)).astype(int)
    return (running_sums[:, counts - 1] / counts).ravel()
