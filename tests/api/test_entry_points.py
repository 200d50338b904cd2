"""Every entry point gives the result of `restore`, for random images and options."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from support.images import blocks, lopsided_psf

da = pytest.importorskip("dask.array")
xr = pytest.importorskip("xarray")


def random_call(seed):
    """An image with a letter for each axis, a PSF and options. It is small enough to be one tile."""
    random = np.random.default_rng(seed)

    def one_of(*values):
        return values[random.integers(len(values))]

    shape = one_of((40,), (20, 23), (20, 23), (17, 17), (5, 10, 12))
    channels = one_of(0, 0, 1, 2, 3)
    axis = int(random.integers(len(shape) + 1)) if channels else None
    planes = np.stack([blocks(shape, seed + k) for k in range(max(channels, 1))])
    counts = random.poisson(40 * np.abs(planes) + 5)
    image = np.moveaxis(counts, 0, axis) if channels else counts[0]
    dtype = one_of("u1", "i2", ">u2", "f4", "f8", "?")
    image = image > 25 if dtype == "?" else image.astype(dtype)
    letters = list("ZYX"[-len(shape) :])
    if channels:
        letters.insert(axis, "S")

    psfs = [lopsided_psf(tuple(random.integers(2, 4, len(shape)))) for _ in planes]
    psf = one_of(None, psfs[0], psfs[0], fd.psf.PerChannel(psfs))
    options = {"channel_axis": axis, "weight": one_of("auto", 0.3), "max_iter": 30}
    options["boundary"] = one_of("unknown", "unknown", "reflect", "periodic", "zero")
    options |= one_of({}, {}, {"model": "tgv"}, {"model": "fractional"}, {"bounds": (0, 30)}, {"gamma": "srgb"})
    if len(options) == 4:
        options |= one_of({}, {"noise": "poisson", "background": 1}, {"noise": "poisson", "model": "fluorescence"})
    if random.random() < 0.4:
        options["mask"] = random.random(one_of(shape, image.shape)) < 0.9
    if random.random() < 0.3:
        options["spacing"] = tuple(random.uniform(1, 2, len(shape)))
    return image, "".join(letters), psf, options


def labelled(image, letters, options):
    """The image as a DataArray, and the options with a mask whose axes and coordinates are both reversed."""
    coordinates = {letter: np.arange(n) for letter, n in zip(letters, image.shape, strict=True)}
    options = options | {"channel_axis": "S" if "S" in letters else None}
    if "mask" in options:
        dims = list(letters if options["mask"].ndim == image.ndim else letters.replace("S", ""))
        mask = xr.DataArray(options["mask"], {dim: coordinates[dim] for dim in dims}, dims)
        options["mask"] = mask.T.isel(X=slice(None, None, -1))
    return xr.DataArray(image, coordinates, list(letters)), options


@pytest.mark.parametrize("has_labels", [False, True], ids=["plain", "labelled"])
@pytest.mark.parametrize("seed", range(40))
def test_all_entry_points_agree(seed, has_labels):
    warnings.simplefilter("ignore", UserWarning)
    image, letters, psf, options = random_call(seed)
    expected = fd.restore(image, psf, **options)
    lazy = da.from_array(image, chunks=-1)
    if has_labels:
        image, options = labelled(image, letters, options)
        lazy = image.chunk()

    def one_call(source):
        return fd.denoise(source, **options) if psf is None else fd.deblur(source, psf, **options)

    restorer = fd.Restorer(psf, **options)
    with ThreadPoolExecutor(1) as pool:
        (remote,) = restorer.map([image], executor=pool)
    results = {
        "restore": fd.restore(image, psf, **options),
        "Restorer": restorer(image),
        "map": list(restorer.map(each for each in [image, image]))[1],
        "executor": remote,
        "restore_tiled": fd.restore_tiled(image, psf, **options),
    }
    images = {name: result.image for name, result in results.items()}
    images |= {"one call": one_call(image), "Dask": one_call(lazy).compute()}
    stack = fd.restore_stack(image, psf, **options)
    images["restore_stack"] = stack.image

    for name, found in images.items():
        assert found.dtype == expected.image.dtype, name
        assert isinstance(found, xr.DataArray) == has_labels, name
        assert_allclose(found, expected.image, rtol=0, atol=1e-5 * np.abs(expected.image).max(), err_msg=name)
    for name, result in results.items():
        assert_array_equal(result.weight, expected.weight, name)
        assert_array_equal(result.mask, expected.mask, name)
    assert_array_equal(np.ravel([frame.weight for frame in stack.frames]), np.ravel(expected.weight))
