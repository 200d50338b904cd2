"""What users pass in, for the default solver of each convex model."""

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage, signal

import fastdeblur as fd
from fastdeblur._core.problem import BOUNDARIES
from support.images import blocks, camera, lopsided_psf

PSF = lopsided_psf((3, 4))
WEIGHT = 0.03

each_model = pytest.mark.parametrize("model", ["tv", "tv-aniso", "tgv", "fractional"])
each_task = pytest.mark.parametrize("psf", [None, PSF], ids=["denoise", "deblur"])


def restored(image, psf, model, weight=WEIGHT, **options):
    return fd.restore(image, psf, weight, model=model, **options).image


def rms(a, b):
    return np.sqrt(np.mean(np.square(np.subtract(a, b, dtype=float))))


@each_model
@pytest.mark.parametrize("blurs", [False, True])
@pytest.mark.parametrize("shape", [(45, 45), (37, 101), (1, 131), (131, 1), (131,)])
def test_odd_prime_and_thin_shapes_are_restored(shape, blurs, model):
    truth = (np.indices(shape).sum(axis=0) > sum(shape) // 2).astype(float)
    psf = fd.psf.box([min(n, 5) for n in shape]) if blurs else None
    f = fd.scenes.add_noise(fd.blur(truth, psf), 0.005) if blurs else fd.scenes.add_noise(truth, 0.05)
    u = restored(f, psf, model, 0.002 if blurs else 0.05)
    assert u.shape == shape
    assert fd.metrics.isnr(truth, f, u) > 3


@pytest.mark.parametrize("model", ["tv", "tv-aniso", fd.FractionalTV(1)])
def test_two_by_two_has_the_minimiser_in_closed_form(model):
    np.testing.assert_allclose(restored([[0, 1], [0, 1]], None, model, 0.1, tol=1e-10), [[0.1, 0.9]] * 2, atol=1e-4)


@each_model
@pytest.mark.filterwarnings("ignore:no noise was found")
@pytest.mark.parametrize("weight", [WEIGHT, "auto"])
@pytest.mark.parametrize("shape", [(1,), (2,), (1, 1), (1, 2), (2, 2), (1, 1, 3), (2, 2, 3), (2, 2, 2)])
def test_tiny_images_keep_their_mean(shape, weight, model):
    f = np.random.default_rng(0).random(shape)
    u = restored(f, None, model, weight)
    assert u.shape == shape
    assert u.mean() == pytest.approx(f.mean(), abs=0.01)


@each_model
@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("psf_shape", [(4, 4), (2, 5)])
def test_a_point_source_stays_where_it_was(psf_shape, boundary, model):
    point, psf = np.zeros((21, 24)), lopsided_psf(psf_shape)
    point[9, 13] = 1
    u = restored(ndimage.convolve(point, psf), psf, model, 1e-4, boundary=boundary)
    assert u.argmax() == point.argmax()
    assert u.max() > 0.8


@each_model
@pytest.mark.parametrize(
    "psf", [np.pad(PSF, ((9, 8), (10, 10))), np.pad(PSF, 30), 255 * PSF], ids=["image-sized", "margins", "sum-255"]
)
def test_margins_and_sum_of_a_psf_change_nothing(psf, model):
    f = blocks((20, 24))
    np.testing.assert_allclose(restored(f, psf, model), restored(f, PSF, model), atol=1e-9)


@each_model
def test_a_measured_psf_may_dip_below_zero(model):
    truth, psf = fd.scenes.shapes(48), fd.psf.gaussian(1.2)
    measured = fd.scenes.add_noise(psf, 2e-4)
    assert measured.min() < 0
    f = fd.scenes.add_noise(fd.blur(truth, psf), 0.005)
    assert fd.metrics.isnr(truth, f, restored(f, measured, model, 1e-3)) > 5


def mapped(values, folder):
    np.save(folder / "image.npy", values)
    return np.load(folder / "image.npy", mmap_mode="r")


CONTAINERS = {
    "uint8": (lambda v, _: v, np.float32),
    "uint16": (lambda v, _: v.astype(np.uint16) * 257, np.float32),
    "int16": (lambda v, _: (v.astype(np.int16) - 128) * 250, np.float32),
    "int32": (lambda v, _: v.astype(np.int32), np.float64),
    "bool": (lambda v, _: v > 100, np.float32),
    "float16": (lambda v, _: v.astype(np.float16) * 200, np.float32),
    "big-endian": (lambda v, _: v.astype(">f8"), np.float64),
    "fortran": (lambda v, _: np.asfortranarray(v, np.float32), np.float32),
    "strided": (lambda v, _: v.repeat(2, 1).astype(float)[::-1, ::2], np.float64),
    "read-only": (lambda v, _: np.broadcast_to(v.astype(np.float32), v.shape), np.float32),
    "unaligned": (lambda v, _: np.ndarray(v.shape, "f4", b"\0" + v.astype("f4").tobytes(), 1), np.float32),
    "memmap": (lambda v, folder: mapped(v.astype(np.float32), folder), np.float32),
    "list": (lambda v, _: v.tolist(), np.float64),
    "pil": (lambda v, _: Image.fromarray(v), np.float32),
}


@each_model
@each_task
def test_any_container_gives_the_result_of_a_plain_float_array(psf, model, tmp_path):
    values = (255 * blocks((13, 18)).clip(0, 1)).astype(np.uint8)
    for name, (make, dtype) in CONTAINERS.items():
        image = make(values, tmp_path)
        plain = np.array(np.asarray(image), dtype, order="C")
        weight = WEIGHT * float(np.ptp(plain))
        u = restored(image, psf, model, weight)
        assert type(u) is np.ndarray and u.dtype == dtype, name
        assert np.array_equal(np.asarray(image), plain), name
        assert np.array_equal(u, restored(plain, psf, model, weight)), name


def test_a_palette_image_is_read_as_its_colours():
    image = Image.fromarray((255 * blocks((12, 12, 3)).clip(0, 1)).astype(np.uint8)).quantize(16)
    assert np.array_equal(fd.denoise(image, 5), fd.denoise(np.asarray(image.convert("RGB")), 5))


@each_model
@each_task
@pytest.mark.parametrize(
    ("scale", "offset"), [(1e-4, 0), (6e4, 0), (1e-20, 0), (1e20, 0), (1, -5), (-1, 0), (256, 6e4)]
)
def test_scale_and_offset_carry_over_to_the_result(scale, offset, psf, model):
    f = (np.round(256 * blocks((20, 23))) / 256).astype(np.float32)
    u = restored(f * np.float32(scale) + np.float32(offset), psf, model, WEIGHT * abs(scale))
    np.testing.assert_allclose((u.astype(float) - offset) / scale, restored(f, psf, model), atol=1e-4)


@each_model
@each_task
@pytest.mark.parametrize("weight", [WEIGHT, "auto"])
@pytest.mark.parametrize("value", [0.0, -7.25])
def test_a_constant_image_comes_back(value, weight, psf, model):
    f = np.full((12, 15), value)
    assert np.array_equal(restored(f, psf, model, weight), f)
    np.testing.assert_allclose(restored(f, psf, model, weight, mask=np.eye(12, 15) == 0, bounds=(-9, 9)), f, atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("psf", [None, fd.psf.gaussian(1.0, 3)], ids=["none", "blur"])
def test_tgv_converges_on_a_plane_whose_energy_is_zero(dtype, psf):
    y, x = np.indices((20, 25))
    plane = (0.01 * x + 0.02 * y).astype(dtype)
    np.testing.assert_allclose(restored(plane, psf, "tgv"), plane, atol=1e-5)


@each_model
def test_weight_zero_returns_a_copy_of_the_input(model):
    f = blocks((12, 15))
    u = restored(f, None, model, 0)
    assert np.array_equal(u, f) and not np.shares_memory(u, f)


@each_model
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("weight", [1e3, 1e12])
def test_a_huge_weight_gives_the_mean_or_for_tgv_the_best_plane(weight, dtype, model):
    f = blocks((14, 17)).astype(dtype)
    basis = np.column_stack([np.ones(f.size), *np.indices(f.shape).reshape(2, -1)])[:, : 3 if model == "tgv" else 1]
    flat = (basis @ np.linalg.lstsq(basis, f.ravel(), rcond=None)[0]).reshape(f.shape)
    assert rms(restored(f, None, model, weight), flat) < 0.01


@each_model
@each_task
def test_whatever_lies_under_the_mask_is_ignored(psf, model):
    f = blocks((16, 19))
    mask = np.random.default_rng(0).random(f.shape) > 0.2
    expected = restored(f, psf, model, mask=mask)
    for junk in (np.nan, np.inf, -1e30):
        assert np.array_equal(restored(np.where(mask, f, junk), psf, model, mask=mask), expected)
    assert np.array_equal(restored(np.ma.masked_invalid(np.where(mask, f, np.nan)), psf, model), expected)


def test_a_masked_array_and_a_mask_both_count():
    f, rng = blocks((16, 19)), np.random.default_rng(0)
    first, second = rng.random((2, *f.shape)) > 0.2
    assert np.array_equal(
        fd.denoise(np.ma.array(f, mask=~first), 0.1, mask=second), fd.denoise(f, 0.1, mask=first & second)
    )


@each_model
@each_task
@pytest.mark.parametrize("channels", [3, 4])
def test_equal_channels_stay_equal_and_are_not_a_volume(channels, psf, model):
    grey = blocks((14, 17))
    u = restored(np.dstack([grey] * channels), psf, model, WEIGHT * channels**0.5, tol=1e-7)
    assert np.ptp(u, axis=2).max() < 1e-12
    # The channels share one norm, which is that of the grey image times the root of their number.
    assert rms(u[..., 0], restored(grey, psf, model, tol=1e-7)) < 1e-3


@each_model
def test_the_channel_axis_may_lie_anywhere(model):
    f = np.dstack([blocks((12, 15), seed) for seed in range(3)])
    u = restored(f, PSF, model)
    for axis in (0, 1, -1):
        moved = restored(np.moveaxis(f, 2, axis), PSF, model, channel_axis=axis)
        assert np.array_equal(np.moveaxis(moved, axis, 2), u)


@each_model
@pytest.mark.parametrize("blurs", [False, True])
def test_a_transposed_volume_gives_the_transposed_result(blurs, model):
    f, psf, order = blocks((6, 9, 11)), lopsided_psf((2, 3, 3)) if blurs else None, (2, 0, 1)
    turned_psf = psf.transpose(order) if blurs else None
    # The grid is padded differently along the last axis, so the two runs meet only as they near the minimiser.
    for tol, distance in ((None, 2e-3), (1e-7, 5e-5)):
        u = restored(f, psf, model, spacing=(2, 1, 1.5), tol=tol)
        turned = restored(f.transpose(order), turned_psf, model, spacing=(1.5, 2, 1), tol=tol)
        assert rms(turned, u.transpose(order)) < distance


@each_model
def test_end_slices_are_smoothed_like_the_rest(model):
    noise = fd.scenes.add_noise(np.zeros((7, 24, 24)), 0.1)
    assert restored(noise, None, model, 0.1).std(axis=(1, 2)).max() < 0.015


@each_model
def test_a_crop_of_a_real_scene_does_not_ring_at_its_borders(model):
    scene, psf = camera(256)[40:140, 80:180], fd.psf.motion(9, 30)
    f = fd.scenes.add_noise(signal.convolve(scene, psf, "same"), 0.003)[10:-10, 10:-10]
    truth, border = scene[10:-10, 10:-10], ~np.pad(np.ones((68, 68), bool), 6)
    u, wrapped = (restored(f, psf, model, 3e-4, boundary=boundary) for boundary in ("unknown", "periodic"))
    assert rms(u[border], truth[border]) < 0.7 * rms(f[border], truth[border])
    assert rms(u[border], truth[border]) < 0.3 * rms(wrapped[border], truth[border])
