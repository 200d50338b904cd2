"""Transparent pixels are left out, and keep their values, at every entry point."""

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from skimage import data

import fastdeblur as fd
from fastdeblur.tiles import sample

pytestmark = pytest.mark.usefixtures("run")

SIDE = 72
PSF = fd.psf.gaussian(1.2)
TRUTH = data.astronaut()[90 : 90 + SIDE, 180 : 180 + SIDE] * 0.7 + 40
INSIDE = np.hypot(*(np.indices((SIDE, SIDE)) - SIDE / 2)) < 28
ALPHA = 255 * INSIDE.astype(np.uint8)


def rounded(values):
    return np.rint(values).clip(0, 255).astype(np.uint8)


PHOTO = rounded(fd.blur(TRUTH, PSF) + np.random.default_rng(0).normal(0, 2, TRUTH.shape))


def described(colours, alpha):
    is_colour = colours.ndim == 3
    metadata = fd.io.Metadata("YXS"[: colours.ndim], "rgb" if is_colour else "grey", alpha=alpha[..., None])
    return fd.io.describe(colours, metadata)


def cut_out(hidden=0):
    return described(np.where(INSIDE[..., None], PHOTO, np.uint8(hidden)), ALPHA)


def from_pillow(image):
    return PIL.Image.fromarray(np.dstack([image, image.metadata.alpha]))


def expected(colours, visible, psf=None, weight=5):
    """What a mask gives, with the input's values under it."""
    restored = fd.restore(np.asarray(colours), psf, weight, mask=visible).image
    return np.where(visible if colours.ndim == 2 else visible[..., None], restored, colours)


ENTRY_POINTS = {
    "restore": lambda image, **how: fd.restore(image, **how).image,
    "Restorer": lambda image, **how: fd.Restorer(**how)(image).image,
    "map": lambda image, **how: next(fd.Restorer(**how).map(iter([image]), same_weight=True)).image,
    "tiled": lambda image, **how: fd.restore_tiled(image, **how).image,
    "out": lambda image, **how: fd.restore_tiled(image, out=np.empty(np.shape(image), "f4"), **how).image,
    "stack": lambda image, **how: fd.restore_stack(image, **how).image,
}
each_entry_point = pytest.mark.parametrize("restore", ENTRY_POINTS.values(), ids=ENTRY_POINTS)


def test_the_command_draws_no_rim_round_a_cut_out(run):
    fd.io.write("a.png", cut_out())
    run("deblur a.png -o b.png --psf gaussian:1.2")
    found = imagecodecs.imread("b.png")
    rim = INSIDE & ~ndimage.binary_erosion(INSIDE, iterations=4)
    assert np.mean((found[..., :3] - TRUTH)[rim] ** 2) < np.mean((PHOTO - TRUTH)[rim] ** 2)
    assert not found[~INSIDE].any()
    assert_array_equal(found[..., 3], ALPHA)


@each_entry_point
@pytest.mark.parametrize("convert", [lambda image: image, from_pillow], ids=["file", "Pillow"])
@pytest.mark.parametrize("grey", [False, True])
def test_alpha_is_a_mask_under_which_the_input_stays(restore, convert, grey):
    image = cut_out(250)
    image = described(image[..., 0], ALPHA) if grey else image
    found = np.atleast_3d(restore(convert(image), weight=5))
    wanted = np.atleast_3d(expected(image, INSIDE))
    assert_allclose(found[..., : wanted.shape[-1]], wanted, atol=1e-3)
    if convert is from_pillow and restore is not ENTRY_POINTS["stack"]:
        assert_array_equal(found[..., -1], ALPHA)


@pytest.mark.filterwarnings("ignore:.*PSF:fastdeblur.DataWarning")
@pytest.mark.parametrize("estimate", [fd.estimate_noise, fd.estimate_psf])
def test_estimates_leave_transparent_pixels_out(estimate):
    truth = data.camera()[60:260, 150:350] * 0.8 + 20
    photo = rounded(fd.blur(truth, fd.psf.disk(3)) + np.random.default_rng(0).normal(0, 2, truth.shape))
    visible = np.indices(photo.shape).sum(axis=0) < 330
    image = described(np.where(visible, photo, np.random.default_rng(1).integers(0, 3, photo.shape, "u1")), visible)
    assert_array_equal(estimate(image), estimate(np.asarray(image), mask=visible))
    assert not np.array_equal(estimate(image), estimate(np.asarray(image)))


def keyed_pictures():
    palette = PIL.Image.fromarray(PHOTO).quantize(200)
    palette.paste(200, mask=PIL.Image.fromarray(~INSIDE))
    palette.putpalette([*palette.getpalette()[:600], 0, 0, 0])
    with_alpha = palette.convert("PA")
    with_alpha.putalpha(PIL.Image.fromarray(ALPHA))
    return {
        "palette index": (palette, 200),
        "palette table": (palette.copy(), b"\xff" * 200 + b"\0"),
        "palette with alpha": (with_alpha, None),
        "colour key": (PIL.Image.fromarray(np.asarray(cut_out(1))), (1, 1, 1)),
        "grey key": (PIL.Image.fromarray(cut_out(1)[..., 0]), 1),
        "deep grey key": (PIL.Image.fromarray(cut_out(1)[..., 0] * np.uint16(3)), 3),
    }


@pytest.mark.parametrize("kind", keyed_pictures())
def test_a_palette_or_one_colour_may_give_the_transparency(kind):
    picture, key = keyed_pictures()[kind]
    colours = np.asarray(picture.convert("RGB") if "palette" in kind else picture)
    if key is not None:
        picture.info["transparency"] = key
    picture.save(name := "a.tif" if key is None else "a.png")
    for image in (picture, fd.io.read(name)):
        assert_array_equal(fd.denoise(image, 5), expected(colours, INSIDE))
        assert_array_equal(fd.restore_stack(image, weight=5).image, expected(colours, INSIDE))


@pytest.mark.parametrize("storage", ["premultiplied", "once premultiplied", "straight"])
def test_a_soft_edge_is_restored_as_well_as_from_unrounded_colours(storage):
    alpha = rounded(ndimage.gaussian_filter(255.0 * INSIDE, 2))
    opacity = alpha[..., None] / 255
    colours = PHOTO * (opacity > 0) if storage == "straight" else rounded(PHOTO * opacity)
    if storage == "once premultiplied":
        colours = rounded(colours / np.maximum(opacity, 1e-9))
    kind = "assocalpha" if storage == "premultiplied" else "unassalpha"
    tifffile.imwrite("a.tif", np.dstack([colours, alpha]), photometric="rgb", extrasamples=[kind])
    result = fd.restore(fd.io.read("a.tif"), PSF)

    shown = result.image if storage == "premultiplied" else result.image * opacity
    ideal = fd.deblur(PHOTO, PSF, mask=result.mask) * opacity
    assert np.std(shown - TRUTH * opacity) < 1.05 * np.std(ideal - TRUTH * opacity)
    assert_array_equal(result.mask[..., 0], alpha >= (1 if storage == "straight" else 32))


@pytest.mark.parametrize("model", ["tv", "curvature"])
def test_a_premultiplied_ramp_of_opacity_is_no_detail(model):
    alpha = np.tile(np.linspace(0.2, 1, 20, dtype="f4") ** 2, (16, 1))
    colours = alpha[..., None] * np.float32([0.25, 0.5, 1])
    tifffile.imwrite("a.tif", np.dstack([colours, alpha]), photometric="rgb", extrasamples=["assocalpha"])
    assert_allclose(fd.denoise(fd.io.read("a.tif"), 0.5, model=model), colours, atol=1e-4)


def test_a_band_hides_nothing_and_an_opacity_after_it_does():
    planes = np.dstack([PHOTO, 255 - ALPHA, ALPHA])
    tifffile.imwrite("a.tif", planes[..., :4], photometric="rgb", extrasamples=[0])
    tifffile.imwrite("b.tif", planes, photometric="rgb", extrasamples=[0, 2])
    assert_array_equal(fd.denoise(fd.io.read("a.tif"), 5), fd.denoise(PHOTO, 5))
    assert_array_equal(fd.denoise(fd.io.read("b.tif"), 5), expected(PHOTO, INSIDE))


@each_entry_point
def test_alpha_without_zeros_changes_nothing(restore):
    image = described(PHOTO, np.maximum(ALPHA, 3))
    assert_array_equal(restore(image), restore(PHOTO))
    assert_array_equal(restore(from_pillow(image))[..., :3], restore(PHOTO))


@each_entry_point
@pytest.mark.parametrize("psf", [None, PSF, fd.psf.PerChannel([PSF] * 3)])
def test_a_transparent_image_is_left_as_it_is(restore, psf):
    with pytest.warns(fd.DataWarning, match="transparent.* left as"):
        assert_array_equal(restore(described(PHOTO, 0 * ALPHA), psf=psf), PHOTO)


def test_a_transparent_image_shows_neither_noise_nor_blur():
    image = described(PHOTO, 0 * ALPHA)
    assert fd.estimate_noise(image) == 0
    with pytest.warns(fd.DataWarning, match="transparent"):
        assert fd.estimate_psf(image).shape == (1, 1)
    with pytest.raises(ValueError, match="transparent"):
        fd.estimate_camera(image)


def test_each_frame_of_a_stack_has_its_own_alpha():
    alpha = np.stack([0 * ALPHA, ALPHA, ALPHA | 255])[..., None]
    film = fd.io.describe(np.stack([PHOTO] * 3), fd.io.Metadata("TYXS", "rgb", alpha=alpha))
    with pytest.warns(fd.DataWarning, match="transparent, and are left as they are: T=0"):
        result = fd.restore_stack(film, same_weight=True)
    weight = result.frames[1].weight
    assert weight > 0
    assert_allclose(result.image, [PHOTO, expected(PHOTO, INSIDE, None, weight), fd.denoise(PHOTO, weight)], atol=1e-3)


def test_alpha_follows_colours_that_are_named_as_channels():
    found = fd.restore_stack(cut_out(), weight=5, axes="YXC").image
    assert_array_equal(found[..., 1], expected(np.asarray(cut_out())[..., 1], INSIDE))


@each_entry_point
@pytest.mark.parametrize("how", [{"model": "curvature"}, {"model": "tv-aniso", "solver": fd.solvers.DualClip()}])
def test_what_takes_no_mask_restores_all_pixels_and_warns(restore, how):
    image = described(PHOTO[:24, :24], ALPHA[:24, :24])
    with pytest.warns(fd.DataWarning, match="takes no mask.* transparent") as caught:
        found = restore(image, weight=2, **how)
    assert len(caught) == 1
    assert_array_equal(found, restore(np.asarray(image), weight=2, **how))


@pytest.mark.parametrize("kind", ["assocalpha", "unassalpha"])
@pytest.mark.parametrize("alpha", [ALPHA // 2, 0 * ALPHA])
def test_a_weight_of_0_changes_no_bit(run, kind, alpha):
    tifffile.imwrite("a.tif", np.dstack([PHOTO, alpha]), photometric="rgb", extrasamples=[kind])
    assert "warning" not in run("denoise a.tif -o b.tif -w 0 --model curvature").err
    assert_array_equal(tifffile.imread("b.tif"), np.dstack([PHOTO, alpha]))


def test_tiles_find_a_small_subject_and_pass_over_the_rest(monkeypatch):
    monkeypatch.setattr(sample, "_PIXELS", 1 << 14)
    monkeypatch.setattr(sample, "_BLOCKS", 2)
    grey = np.pad(PHOTO[..., 0], ((0, 500), (0, 500)), constant_values=9)
    alpha = np.pad(ALPHA, ((0, 500), (0, 500)))
    tiled = fd.restore_tiled(described(grey, alpha), memory=2e6)
    assert tiled.weight > 0
    assert_array_equal(tiled.mask, alpha > 0)
    assert_array_equal(tiled.image[alpha == 0], grey[alpha == 0])
    assert_allclose(tiled.image, fd.denoise(described(grey, alpha), tiled.weight), atol=0.5)


@pytest.mark.parametrize("psf", [None, PSF])
def test_a_wide_transparent_area_costs_few_steps_and_no_quality(psf):
    canvas = described(np.pad(PHOTO[..., 0], 200), np.pad(ALPHA, 200))
    result = fd.restore(canvas, psf, 1, max_iter=200)
    truth = TRUTH[..., 0] if psf is not None else fd.blur(TRUTH[..., 0], PSF)
    error = result.image[200:-200, 200:-200] - truth
    assert np.std(error[INSIDE]) < 1.02 * np.std((expected(PHOTO[..., 0], INSIDE, psf, 1) - truth)[INSIDE])


def test_a_mask_and_bounds_hold_beside_alpha():
    mask = np.random.default_rng(0).random((SIDE, SIDE, 4)) > 0.1
    result = fd.restore(from_pillow(cut_out()), weight=5, mask=mask, bounds=(10, 200))
    assert_array_equal(result.mask[..., :3], mask[..., :3] & INSIDE[..., None])
    assert_array_equal(result.image[~INSIDE, :3], 10)
