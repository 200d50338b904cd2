"""``python -m bench.fit.noise`` refits the regression that tells noise from texture, and writes its coefficients.

It takes about ten minutes. The studies of the weight and of refinement rest on it, so refit those afterwards.
"""

import json
import sys
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bench.fit import noise_cases
from bench.harness import SHARED_DATA, print_table
from fastdeblur._estimation.noise.bands import BANDS, BlockPowers
from fastdeblur._estimation.noise.blocks import lattice_spacing, observed_blocks
from fastdeblur._estimation.noise.regression import COEFFICIENTS, Perceptron, features_of
from fastdeblur._estimation.noise.spectrum import large_block

_CASES, _HELD_OUT_CASES = 60_000, 2_000
_HIDDEN_UNITS = (40, 32)
_EPOCHS, _BATCH, _RATE, _WARM_UP_STEPS, _WEIGHT_DECAY = 80, 256, 0.01, 100, 2e-3
#: The decays of the two moments in Adam (Kingma and Ba, "Adam: a method for stochastic optimization", 2015).
_MOMENTUM, _SCALE_MOMENTUM = 0.9, 0.99
#: The loss is Huber's, on the logarithm of the power. It is quadratic within this error.
_QUADRATIC_ERROR = 0.1
#: To take texture for noise costs so many times what the opposite does, since erased detail cannot be got back.
_PRICE_OF_EXCESS = 1.5
#: The lowest band holds so much of the scene that it would otherwise take most of the perceptron.
_IMPORTANCE_OF_LOWEST_BAND = 0.3
#: The logarithm of the noise's share of the power is kept within these limits.
_LEAST_TARGET, _GREATEST_TARGET = -9, 1
_DIGITS = 4


class Examples(NamedTuple):
    """For each case: its features, the logarithm of the noise's share in each band, and how much each counts."""

    features: np.ndarray
    targets: np.ndarray
    importance: np.ndarray


def _powers(image: np.ndarray) -> BlockPowers:
    channels = np.moveaxis(image, -1, 0)
    block = large_block(channels.shape[1:])
    blocks = observed_blocks(channels, None, block, lattice_spacing(channels, block))
    return BlockPowers.of(blocks.reshape(len(channels), *block, -1))


def _example(seed: int) -> Examples:
    scene, noisy = noise_cases.case(seed)
    features, flat = features_of(_powers(noisy))
    (noise,) = _powers(noisy - scene).of_flattest((1.0,))
    has_colour = len(flat) > 1
    colour = slice(1, None) if has_colour else slice(1)
    shares = np.array([noise[0] / flat[0], noise[colour].mean(axis=0) / flat[colour].mean(axis=0)])
    targets = np.log(shares.clip(np.exp(_LEAST_TARGET), np.exp(_GREATEST_TARGET)))
    importance = np.outer([1, has_colour], [_IMPORTANCE_OF_LOWEST_BAND] + [1] * (BANDS - 1))
    return Examples(features, targets.ravel(), importance.ravel())


def examples(seeds: range) -> Examples:
    return Examples(*(np.array(part, np.float32) for part in zip(*map(_example, seeds), strict=True)))


def _gradients(parameters: list[np.ndarray], batch: Examples) -> list[np.ndarray]:
    """The loss's derivatives by the matrices and offsets, which alternate."""
    matrices, offsets = parameters[::2], parameters[1::2]
    inputs = [batch.features]
    for matrix, offset in zip(matrices[:-1], offsets[:-1], strict=True):
        inputs.append(np.maximum(inputs[-1] @ matrix + offset, 0))
    errors = inputs[-1] @ matrices[-1] + offsets[-1] - batch.targets
    slopes = batch.importance * np.clip(errors / _QUADRATIC_ERROR, -1, 1) / len(errors)
    slopes[errors > 0] *= _PRICE_OF_EXCESS

    gradients: list[np.ndarray] = []
    for matrix, values in zip(matrices[::-1], inputs[::-1], strict=True):
        gradients[:0] = values.T @ slopes + _WEIGHT_DECAY * matrix, slopes.sum(axis=0)
        slopes = (slopes @ matrix.T) * (values > 0)
    return gradients


def fitted(training: Examples, seed: int = 0) -> Perceptron:
    rng = np.random.default_rng(seed)
    low, high = np.quantile(training.features, (0.002, 0.998), axis=0)
    features = training.features.clip(low, high)
    mean, deviation = features.mean(axis=0), features.std(axis=0)
    standard = training._replace(features=((features - mean) / deviation).astype(np.float32))

    parameters = []
    for inputs, outputs in pairwise((len(mean), *_HIDDEN_UNITS, 2 * BANDS)):
        parameters += rng.standard_normal((inputs, outputs), np.float32) / inputs**0.5, np.zeros(outputs, np.float32)
    moments = [(np.zeros_like(each), np.zeros_like(each)) for each in parameters]
    order = np.concatenate([rng.permutation(len(features)) for _ in range(_EPOCHS)])
    batches = np.array_split(order, len(order) // _BATCH)
    for step, rows in enumerate(batches):
        rate = _RATE * min(step / _WARM_UP_STEPS, 1) * (1 - step / len(batches))
        gradients = _gradients(parameters, Examples(*(part[rows] for part in standard)))
        for parameter, gradient, (direction, scale) in zip(parameters, gradients, moments, strict=True):
            direction += (1 - _MOMENTUM) * (gradient - direction)
            scale += (1 - _SCALE_MOMENTUM) * (np.square(gradient) - scale)
            parameter -= rate * direction / (np.sqrt(scale) + 1e-8)

    # The first layer takes over the standardising.
    parameters[0] = parameters[0] / deviation[:, np.newaxis]
    parameters[1] = parameters[1] - mean @ parameters[0]
    return Perceptron(low, high, list(zip(parameters[::2], parameters[1::2], strict=True)))


def write(perceptron: Perceptron) -> None:
    def rounded(values: np.ndarray) -> list:
        return (values.astype(float).round(_DIGITS) + 0).tolist()

    layers = [{"matrix": rounded(matrix), "offsets": rounded(offsets)} for matrix, offsets in perceptron.layers]
    text = json.dumps({"low": rounded(perceptron.low), "high": rounded(perceptron.high), "layers": layers})
    COEFFICIENTS.write_text(text.replace("], ", "],\n") + "\n")


def main() -> None:
    if not (SHARED_DATA / "camera-noise").is_dir():
        sys.exit(f"there is no {SHARED_DATA / 'camera-noise'}")
    training, held_out = examples(range(_CASES)), examples(range(_CASES, _CASES + _HELD_OUT_CASES))
    perceptron = fitted(training)
    write(perceptron)
    rows = []
    for name, cases in (("fitted on", training), ("other seeds", held_out)):
        errors = np.abs(perceptron(cases.features) - cases.targets)[:, :BANDS] / 2
        rows.append([name, *(f"{error:.1%}" for error in np.expm1(np.median(errors, axis=0)))])
    print_table("The median error of the brightness's noise, by band", ["cases", *map(str, range(1, BANDS + 1))], rows)


if __name__ == "__main__":
    main()
