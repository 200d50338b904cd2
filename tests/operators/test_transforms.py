"""The compiled Fourier and cosine transforms against SciPy's."""

import numpy as np
import pytest
from scipy import fft

from fastdeblur._reference.fourier import numbers_of
from fastdeblur.operators import transforms
from fastdeblur.operators.fft_plan import radices_of
from support.references import noise

#: Every length up to 400, which has each radix; every length that padding gives up to 8192; and some long ones.
LENGTHS = sorted({*range(1, 401), *(fft.next_fast_len(n, real=True) for n in range(400, 8193)), 766, 1001, 4014, 5929})
pytestmark = pytest.mark.parametrize("dtype", [np.float32, np.float64])


@pytest.fixture(autouse=True)
def each_kernel_set(kernel_pairs, monkeypatch):
    monkeypatch.setattr(transforms, "fourier", kernel_pairs("fourier")[0])


def loaded(shape, dtype, workers=1):
    buffer, image = transforms.FFTBuffer(1, 1, shape, dtype, workers), noise(transforms.three_axes(shape), dtype)
    buffer.values[0, 0] = image
    return buffer, image


def assert_close(found, expected):
    assert np.abs(found - expected).max() <= 30 * np.finfo(found.dtype).eps * np.abs(expected).max()


def shapes_along(axis):
    return [tuple(n if k == axis else (1, 3, 2)[k] for k in range(3)) for n in LENGTHS[:: 1 if axis else 7]]


@pytest.mark.parametrize("axis", range(3))
def test_the_spectrum_at_every_length(dtype, axis):
    assert radices_of(383) and not radices_of(389)  # both engines are met
    for shape in [*shapes_along(axis), (45,), (5, 36, 70)]:
        buffer, image = loaded(shape, dtype)
        buffer.forward(buffer.values, buffer.spectra, whole=True)
        expected = fft.rfftn(image.astype(float))[buffer.frequencies(0)][:, buffer.frequencies(1)]
        assert_close(numbers_of(buffer.spectra[0, 0], buffer.plans[0])[..., : expected.shape[-1]], expected)


@pytest.mark.parametrize("axis", range(3))
def test_a_convolution_at_every_length(dtype, axis):
    for shape in shapes_along(axis):
        (buffer, image), psf = loaded(shape, dtype), noise(shape, dtype, 1)
        gains, buffer.values[0, 0] = buffer.transfer_function(psf), image
        buffer.filter(buffer.values, buffer.spectra, gains)
        spectrum = fft.rfftn(image.astype(float)) * fft.rfftn(fft.ifftshift(psf).astype(float))
        assert_close(buffer.values[0, 0], fft.irfftn(spectrum, shape))


@pytest.mark.parametrize("axis", range(3))
def test_the_cosine_transform_at_every_length(dtype, axis):
    for shape in shapes_along(axis):
        buffer, image = loaded(shape, dtype)
        buffer.cosine(0, 1, axis, True)
        assert_close(buffer.values[0, 0], fft.dct(image.astype(float), axis=axis, norm="ortho"))
        buffer.cosine(0, 1, axis, False)
        assert_close(buffer.values[0, 0], image)


def test_what_the_scratch_memory_held_does_not_matter(dtype):
    buffer, image = loaded((31, 31), dtype)
    buffer.scratch.fill(np.nan)
    for axis in (2, 1):
        buffer.cosine(0, 1, axis, True)
    assert_close(buffer.values[0, 0], fft.dctn(image.astype(float), norm="ortho"))


def test_threads_change_no_bit(dtype):
    results = []
    for workers in (1, 3):
        buffer, image = loaded((6, 45, 140), dtype, workers)
        buffer.filter(buffer.values, buffer.spectra, buffer.arranged(image[..., :71]), real=True)
        for axis in range(3):
            buffer.cosine(0, 1, axis, True)
        results.append(buffer.values)
    np.testing.assert_array_equal(*results)
