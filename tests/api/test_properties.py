"""Seeded random shapes, strides, types and options. Under the sanitizer, these reach the ends of the kernels' rows."""

import numpy as np
import pytest
from scipy import ndimage

import fastdeblur as fd
from fastdeblur._core.problem import BOUNDARIES

pytestmark = pytest.mark.filterwarnings("ignore::fastdeblur.ConvergenceWarning", "ignore:the weight is far too small")

TYPES = ("u1", "u2", "i2", "i4", "f2", "f4", "f4", "f8", "f8", ">f4", ">u2")
MODELS = (
    *("tv", "tv", "tv-aniso", "tgv", "fractional"),
    *(fd.TV(beta=2.0), fd.FractionalTV(1.7, stencil="reflect"), fd.FractionalTV(1.4, 1.0, "zero")),
)
#: Lengths on both sides of the vector widths.
LENGTHS = (1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 47, 65)


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def scattered(rng, values):
    """The same values in a read-only array whose axes have a random order, step and direction in memory."""
    order = rng.permutation(values.ndim)
    steps = [pick(rng, (1, 1, -1, 2, -3)) for _ in order]
    store = np.zeros([values.shape[axis] * abs(step) for axis, step in zip(order, steps, strict=True)], values.dtype)
    view = store[tuple(slice(None, None, step) for step in steps)].transpose(np.argsort(order))
    view[...] = values
    view.flags.writeable = False
    return view


def random_image(rng):
    """An image of counts, its spatial shape and its channel axis."""
    axes = pick(rng, (1, 2, 2, 2, 3))
    shape = [pick(rng, LENGTHS[:9] if axes == 3 and axis < 2 else LENGTHS) for axis in range(axes)]
    channel_axis = int(rng.integers(axes + 1)) if rng.random() < 0.35 else None
    full = shape if channel_axis is None else [*shape[:channel_axis], int(rng.integers(1, 6)), *shape[channel_axis:]]
    return rng.integers(0, 200, full).astype(pick(rng, TYPES)), tuple(shape), channel_axis


def random_psf(rng, axes):
    psf = rng.random(rng.integers(1, 6, axes)) + 0.05
    return psf + np.flip(psf) if rng.random() < 0.3 else psf


def random_call(seed):
    rng = np.random.default_rng(seed)
    image, shape, channel_axis = random_image(rng)
    options = {
        "psf": random_psf(rng, len(shape)) if rng.random() < 0.55 else None,
        "weight": 10 ** rng.uniform(-2, 3),
        "model": pick(rng, MODELS),
        "boundary": pick(rng, BOUNDARIES),
        "channel_axis": channel_axis,
        "max_iter": int(rng.integers(1, 12)),
    }
    if rng.random() < 0.3:
        options["spacing"] = rng.uniform(1, 3, len(shape))
    if rng.random() < 0.25:
        options["bounds"] = pick(rng, ((20, None), (None, 150), (50, 120)))
    if rng.random() < 0.25:
        options["mask"] = rng.random(shape) < 0.7
        options["mask"].flat[0] = True
    if rng.random() < 0.2:
        options |= {"noise": "poisson", "background": pick(rng, (0, 2.5, rng.random(image.shape)))}
    if rng.random() < 0.15:
        options["solver"] = fd.solvers.SplitBregman("transform", krylov=int(rng.integers(3)))
    return rng, image, options


@pytest.mark.parametrize("seed", range(160))
def test_any_layout_gives_the_bits_of_a_plain_array(seed):
    rng, image, options = random_call(seed)
    dtype = np.float64 if image.dtype in (np.float64, np.int32) else np.float32
    plain = image.astype(dtype)
    expected = fd.restore(plain, **options)
    assert np.array_equal(plain, image)

    arrays = {name: scattered(rng, value) for name, value in options.items() if isinstance(value, np.ndarray)}
    found = fd.restore(scattered(rng, image), **options | arrays)
    assert (found.image.shape, found.image.dtype) == (image.shape, dtype)
    assert np.isfinite(found.image).all() and np.isfinite(found.energy)
    assert np.array_equal(found.image, expected.image)
    assert found.iterations <= options["max_iter"]
    low, high = options.get("bounds", (0 if "noise" in options else None, None))
    assert low is None or found.image.min() >= low
    assert high is None or found.image.max() <= high


@pytest.mark.parametrize("seed", range(200, 240))
def test_a_restorer_keeps_nothing_of_the_last_image(seed):
    rng, image, options = random_call(seed)
    restorer = fd.Restorer(**options)
    first = restorer(image).image
    kept = first.copy()
    restorer(rng.permutation(image.ravel()).reshape(image.shape) // 2)
    assert np.array_equal(first, kept)
    assert np.array_equal(restorer(image).image, kept)


@pytest.mark.filterwarnings("ignore:no noise was found")
@pytest.mark.parametrize("seed", range(300, 340))
def test_the_automatic_weight_is_the_one_reported(seed):
    _, image, options = random_call(seed)
    automatic = fd.restore(image, **options | {"weight": "auto"})
    assert 0 <= automatic.weight < np.inf
    assert np.array_equal(automatic.image, fd.restore(image, **options | {"weight": automatic.weight}).image)


@pytest.mark.parametrize("seed", range(400, 412))
def test_threads_change_no_bit(seed):
    rng = np.random.default_rng(seed)
    shape = pick(rng, ((75_001,), (3, 25_013), (25_013, 3), (271, 283), (37, 43, 47), (2, 191, 197)))
    image = rng.random(shape).astype(pick(rng, ("f4", "f8")))
    psf = random_psf(rng, len(shape)) if seed % 2 else None
    options = {"model": pick(rng, MODELS), "boundary": pick(rng, BOUNDARIES), "max_iter": 3}
    one, three = (fd.restore(image, psf, 0.05, workers=workers, **options) for workers in (1, 3))
    assert np.array_equal(one.image, three.image)
    assert one.history == three.history


@pytest.mark.parametrize("seed", range(500, 540))
def test_blur_is_scipys_convolution(seed):
    rng = np.random.default_rng(seed)
    image, shape, channel_axis = random_image(rng)
    psf = random_psf(rng, len(shape))
    boundary, mode = pick(rng, (("reflect", "reflect"), ("periodic", "wrap"), ("zero", "constant")))
    kernel = psf if channel_axis is None else np.expand_dims(psf, channel_axis)
    expected = ndimage.convolve(image.astype(float), kernel / kernel.sum(), mode=mode)
    found = fd.blur(scattered(rng, image), psf, boundary, channel_axis=channel_axis)
    np.testing.assert_allclose(found, expected, atol=2e-4 if found.dtype == np.float32 else 1e-11)
