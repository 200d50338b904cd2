"""The parts of the noise's model, against SciPy's transforms and noise whose spectrum is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft, ndimage

import fastdeblur as fd
from fastdeblur._estimation.noise import measured_noise
from fastdeblur._estimation.noise.bands import BlockPowers
from fastdeblur.operators.cosines import cosine_matrix
from support.images import camera


@pytest.mark.parametrize("side", [1, 3, 16])
def test_the_matrix_is_the_cosine_transform(side):
    assert_allclose(cosine_matrix(side), fft.dct(np.eye(side), axis=0, norm="ortho"), atol=1e-14)


@pytest.mark.parametrize("block", [(64,), (16, 16), (5, 16), (8, 8, 8), (1, 16, 16)])
@pytest.mark.parametrize("channels", [1, 3])
def test_the_bands_hold_all_of_a_block_but_its_means(block, channels):
    blocks = np.random.default_rng(0).random((channels, *block, 7))
    powers = BlockPowers.of(blocks)
    coefficients = fft.dctn(blocks, axes=range(blocks.ndim - 1), norm="ortho").reshape(channels, -1, 7)[:, 1:]
    assert_allclose(powers.means, blocks.reshape(-1, 7).mean(axis=0))
    assert_allclose(powers.squares.sum(axis=(1, 2)), np.square(coefficients).sum(axis=1))
    assert_allclose(powers.magnitudes.sum(axis=0), np.abs(coefficients[0]).sum(axis=0))


def test_picking_the_flattest_blocks_adds_no_bias():
    powers = BlockPowers.of(np.random.default_rng(0).standard_normal((1, 16, 16, 20_000)))
    assert_allclose(powers.of_flattest((0.1, 1.0)), 1, rtol=0.04)


@pytest.mark.parametrize("width", [0.6, 1.0])
def test_the_spectrum_of_smoothed_noise(width):
    truth = ndimage.gaussian_filter(camera(), width)
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(0, 0.06, truth.shape), width)
    blocks = noise.reshape(64, 8, 64, 8).swapaxes(1, 2)
    expected = np.square(fft.dctn(blocks, axes=(2, 3), norm="ortho")).mean(axis=(0, 1))
    (found,) = measured_noise((truth + noise)[np.newaxis]).spectrum.variances((8, 8))
    strong = expected > 0.05 * expected.max()
    assert_allclose(np.sqrt(found[strong]), np.sqrt(expected[strong]), rtol=0.4)


@pytest.mark.parametrize("width", [0, 0.7], ids=["white", "smoothed"])
def test_noise_that_grows_with_the_light(width):
    light = 20 + 1000 * fd.scenes.hemisphere(400, slope=0.3)
    noise = ndimage.gaussian_filter(np.random.default_rng(0).poisson(light) - light, width)
    levels = np.quantile(light, (0.3, 0.9))
    expected = levels * np.mean(np.square(noise) / light)
    assert_allclose(measured_noise((light + noise)[np.newaxis]).line.at(levels), expected, rtol=0.3)


def test_noise_that_is_the_same_in_all_channels():
    noisy = fd.scenes.add_noise(camera(256), 0.05)
    colour = np.dstack([noisy] * 3)
    assert fd.estimate_noise(colour) == pytest.approx(0.05, rel=0.1)
    assert_allclose(fd.denoise(colour, refine=True)[..., 0], fd.denoise(noisy, refine=True), atol=0.06)
