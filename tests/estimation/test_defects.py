"""Data that break the model get a warning and, with mask="auto", a good result. Sound data get neither."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import ndimage
from skimage import data

import fastdeblur as fd
from support.defects import PSF, clipped, data_warnings, filled, framed, impulses, measured, scene, stars

SHAKE = fd.psf.motion(11, 65)
FLOAT32 = np.finfo(np.float32)

#: A word of the cause, and what makes the image.
CASES = {
    "0.5% salt and pepper": ("salt-and-pepper", lambda: impulses(0.005, [0, 1], 0.03)),
    "30% salt and pepper": ("salt-and-pepper", lambda: impulses(0.3, [0, 1], 0.03)),
    "salt and pepper alone": ("salt-and-pepper", lambda: impulses(0.1, [0, 1], 0)),
    "salt and pepper in much noise": ("salt-and-pepper", lambda: impulses(0.1, [0, 1], 0.08)),
    "salt and pepper in colour": ("salt-and-pepper", lambda: impulses(0.05, [0, 1], 0.03, "colour")),
    "salt and pepper in a signal": ("salt-and-pepper", lambda: impulses(0.05, [0, 1], 0.02, "signal")),
    "hot pixels of 12 bits": ("hot", lambda: impulses(0.001, [4.095], 0.01, psf=PSF, white=1000)),
    "hot pixels of any value": ("hot", lambda: impulses(0.002, slice(1, 4), 0.01, psf=PSF, white=1000)),
    "hot voxels": ("hot", lambda: impulses(0.002, slice(1, 3), 0.03, "volume")),
    "dead pixels": ("dead", lambda: impulses(0.003, [0], 0.005, psf=PSF, white=4000)),
    "lowest float32": ("fill value", lambda: filled(FLOAT32.min, np.float32, 1)),
    "greatest float32": ("fill value", lambda: filled(FLOAT32.max, np.float32, 1, "colour")),
    "1e20": ("fill value", lambda: filled(1e20, np.float64, 300, "volume")),
    "-9999": ("fill value, -9999", lambda: filled(-9999, np.float32, 8000)),
    "-32768": ("fill value, -32768", lambda: filled(-32768, np.int16, 2000, "signal")),
    "65535": ("fill value, 65535", lambda: filled(65535, np.uint16, 40_000)),
    "letterbox": ("blank border", lambda: framed("letterbox")),
    "grey letterbox": ("blank border", lambda: framed("letterbox", 0.7, "colour")),
    "letterbox without blur": ("blank border", lambda: framed("letterbox", psf=None)),
    "white padding": ("blank border", lambda: framed("padded", 1.0)),
    "round field": ("blank border", lambda: framed("round")),
    "rotated frame": ("blank border", lambda: framed(20)),
    "blank slices": ("blank border", lambda: framed("padded", 0, "volume", fd.psf.gaussian(1, ndim=3))),
    "lamps in 8 bits": ("clipped at 255", lambda: clipped(SHAKE, 255, np.uint8)),
    "lamps in 12 bits": ("clipped at 4095", lambda: clipped(fd.psf.disk(3), 4095, np.uint16)),
    "lamps in colour": ("clipped at 1,", lambda: clipped(PSF, 1, np.float32, kind="colour")),
    "windows": ("clipped at 1,", lambda: clipped(SHAKE, 1, np.float64, 1.6, 24)),
    "beads": ("clipped", lambda: clipped(fd.psf.gaussian(1, ndim=3), 1, np.float32, kind="volume")),
}


def warnings_of(image, psf=None, **options):
    """The warnings that come before the solve, which is cut short."""
    return data_warnings(
        fd.restore, image, psf, 1e-3 * (float(np.max(image)) - float(np.min(image))), callback=lambda _: True, **options
    )[1]


def error(case, image):
    return np.sqrt(np.mean(np.square(image - case.truth, where=case.sound, out=np.zeros(image.shape))))


@pytest.mark.parametrize("name", CASES)
def test_a_defect_is_named_once_unless_a_mask_hides_it(name):
    cause, case = CASES[name][0], CASES[name][1]()
    (message,) = warnings_of(case.image, case.psf)
    assert cause in message and "mask='auto'" in message
    assert not warnings_of(case.image, case.psf, mask=case.sound)
    assert not warnings_of(np.ma.array(case.image, mask=~case.sound), case.psf)


@pytest.mark.parametrize("name", CASES)
def test_the_automatic_mask_is_as_good_as_the_true_one(name):
    case = CASES[name][1]()
    known = fd.restore(case.image, case.psf, mask=case.sound)
    found = fd.restore(case.image, case.psf, known.weight, mask="auto")
    assert found.mask.shape == case.image.shape
    assert np.mean(~found.mask[~case.sound]) > 0.95
    assert np.mean(~found.mask[case.sound]) < 0.01
    assert error(case, found.image) < 1.1 * error(case, known.image) + 1e-3 * np.ptp(case.truth)
    assert_array_equal(fd.restore(case.image, case.psf, known.weight, mask=found.mask).image, found.image)


@pytest.mark.parametrize(("kind", "values", "share"), [("drawing", [0, 1], 0.1), ("grey", slice(0, 1), 0.05)])
def test_impulses_that_cannot_all_be_told_are_removed_better_than_by_a_median(kind, values, share):
    truth, image, _, _ = impulses(share, values, 0.02 * (kind == "grey"), kind)
    assert "impulse" in warnings_of(image)[0]
    mended = fd.denoise(image, 0.012, mask="auto")
    assert fd.metrics.psnr(truth, mended) > fd.metrics.psnr(truth, ndimage.median_filter(image, 3))


def test_several_defects_are_all_left_out():
    case = clipped(PSF, 1, np.float32)
    image = case.image.copy()
    image[:10], image[60:70, 5:15], image[80:90, 5:15], image[100, 5:8] = 0, -9999, -32768, (np.nan, np.inf, -np.inf)
    image[40:120:9, 120] = 0.01
    assert_array_equal(fd.restore(image, PSF, 1e-3, mask="auto").mask, case.sound & (image == case.image))


def test_a_few_hot_pixels_are_found_in_a_large_image():
    image = measured(np.tile(scene(), (4, 4)), None, 0.01)
    image[np.arange(9, 500, 170), np.arange(30, 500, 190)] += (1.5, 2, 3)
    assert "hot" in warnings_of(image)[0]


@pytest.mark.parametrize("name", ["0.5% salt and pepper", "hot pixels of any value", "rotated frame", "windows"])
@pytest.mark.parametrize("factor", [2.0**-66, 2.0**66])
def test_the_mask_does_not_depend_on_the_units(name, factor):
    case = CASES[name][1]()
    image = case.image.astype(np.float32)
    masks = [fd.restore(image * c, case.psf, 0.01 * c, mask="auto", callback=lambda _: True).mask for c in (1, factor)]
    assert_array_equal(*masks)


def test_a_mask_is_reported_in_the_shape_of_the_image():
    image = measured(scene("colour"), None, 0.05)[:20, :24]
    given = np.eye(20, 24) == 0
    for options in ({}, {"mask": "auto"}, {"mask": given | True}):
        assert fd.restore(image, weight=0.05, **options).mask is None
    assert_array_equal(fd.restore(image, weight=0.05, mask=given).mask, np.dstack([given] * 3))
    assert not np.shares_memory(fd.restore(image[..., 0], weight=0.05, mask=given).mask, given)
    assert_array_equal(fd.restore(np.ma.masked_less(image, 0.3), weight=0.05, mask="auto").mask, image >= 0.3)


def test_what_cannot_be_masked_is_refused_with_its_cause():
    image = impulses(0.05, [0, 1], 0.03).image[:40, :40]
    assert "use model='tv'" in warnings_of(image, model="curvature")[0]
    with pytest.raises(ValueError, match=r"salt-and-pepper.*use model='tv'.*MeanCurvature takes no mask"):
        fd.denoise(image, model="curvature", mask="auto")
    with pytest.raises(ValueError, match="default solver, since this DualClip takes no mask"):
        fd.denoise(image, model="tv-aniso", solver=fd.solvers.DualClip(), mask="auto")
    with pytest.raises(ValueError, match="left no pixel"):
        fd.denoise(image * np.nan, mask="auto")
    with pytest.raises(ValueError, match="None, 'auto' or a boolean array"):
        fd.denoise(image, mask="finite")
    sound = measured(scene(), None, 0.03)[:24, :24]
    assert_array_equal(fd.denoise(sound, model="curvature", mask="auto"), fd.denoise(sound, model="curvature"))


def test_the_noise_is_estimated_without_the_defects():
    assert fd.estimate_noise(impulses(0.02, [0, 1], 0.05).image, mask="auto") == pytest.approx(0.05, rel=0.15)


def test_a_series_warns_in_the_callers_thread_and_shares_a_sound_weight():
    images = [impulses(0.05, [0, 1], 0.03).image] * 2
    with ThreadPoolExecutor(2) as pool, pytest.warns(fd.DataWarning, match="impulse") as caught:
        list(fd.Restorer(weight=0.02).map(images, executor=pool))
    assert [warning.filename for warning in caught] == [__file__] * 2
    single = fd.restore(images[0], mask="auto")
    for result in fd.Restorer(mask="auto", workers=2).map(images, same_weight=True):
        assert result.weight == single.weight
        assert_array_equal(result.mask, single.mask)


@pytest.mark.parametrize("sky", [0, 150])
@pytest.mark.filterwarnings("ignore:the weight is far too small")
def test_stars_that_ring_are_named_and_the_remedies_work(sky):
    image, psf = stars(sky)
    restored, (message,) = data_warnings(fd.deblur, image, psf, 0.05)
    assert restored.min() < -500
    assert "stars" in message and "bounds=(0, None)" in message and "noise='poisson'" in message
    assert fd.deblur(image, psf, 0.05, bounds=(0, None)).min() >= 0
    assert "model='stars'" in message
    assert fd.deblur(image, psf, model="stars", noise="poisson", background=sky).min() >= 0


def test_a_sky_far_from_zero_is_offered_as_the_bound():
    image, psf = stars(150)
    (message,) = data_warnings(fd.deblur, image + 1e5, psf, 0.05)[1]
    assert f"bounds=({image.min() + 1e5:.6g}, None)" in message


@pytest.mark.parametrize("sigma", [0.6, 1, 2])
def test_hot_pixels_are_told_from_stars(sigma):
    image, psf = stars(100, sigma)
    options = {"bounds": (0, None), "callback": lambda _: True}
    assert fd.restore(image, psf, 1, mask="auto", **options).mask is None
    hot = np.zeros(image.shape, bool)
    hot[2, 3:90:9] = True
    assert_array_equal(fd.restore(image + 9000 * hot, psf, 1, mask="auto", **options).mask, ~hot)


@pytest.mark.parametrize("psf", [None, PSF])
def test_unequal_channels(psf):
    def counts(*peaks):
        return np.random.default_rng(0).poisson(measured(scene("colour"), psf, 0) * peaks)

    (message,) = warnings_of(counts(20_000, 3000, 100), psf)
    assert "unequal brightness" in message and "Restorer.map" in message
    assert not warnings_of(counts(900, 600, 300), psf)
    assert not warnings_of(counts(900, 600, 0), psf)


@pytest.mark.parametrize(
    "bead",
    [
        fd.psf.gaussian(1.4, 27),
        np.pad(fd.psf.disk(3), 5),
        fd.psf.gaussian((2, 1, 1), (19, 13, 13)),
        np.pad(SHAKE, 4),
        np.pad(PSF, ((1, 12), (14, 0))),
    ],
)
@pytest.mark.parametrize("offset", [40, 1500])
def test_a_psf_on_a_pedestal(bead, offset):
    rng = np.random.default_rng(0)
    psf = rng.poisson(800 * bead / bead.max()) + rng.normal(0, 2, bead.shape)
    image = measured(scene("volume" if bead.ndim == 3 else "grey"), bead, 0.01)
    for given in (psf + offset, fd.psf.center(psf + offset)):
        (message,) = warnings_of(image, given)
        assert "pedestal" in message and "subtract" in message
    assert not warnings_of(image, psf)


@pytest.mark.parametrize(("planes", "is_too_thin"), [(2, True), (12, False)])
def test_a_stack_that_is_thinner_than_the_focus_loses_light_and_says_so(planes, is_too_thin):
    psf, truth = fd.psf.gaussian((5, 1, 1), (31, 7, 7)), np.zeros((planes, 20, 20))
    truth[planes // 4 : planes - planes // 4, 8:11, 8:11] = 500
    image = fd.scenes.add_noise(fd.blur(truth, psf, "zero"), 2)
    restored, messages = data_warnings(fd.deblur, image, psf)
    assert (restored.sum() < 0.6 * truth.sum()) == is_too_thin
    assert any("over 11 planes" in message and "boundary='zero'" in message for message in messages) == is_too_thin


def test_wide_and_tightly_cut_psfs_have_no_pedestal():
    image, radii = measured(scene(), PSF, 0.01)[:48, :48], np.hypot(*(np.indices((25, 25)) - 12))
    psfs = [fd.psf.box(13), fd.psf.disk(7), fd.psf.motion(21), fd.psf.motion(21, 45), 1 / (1 + radii**2)]
    for psf in psfs + [fd.psf.gaussian(sigma, size) for sigma in (2, 4, 12) for size in (9, 15)]:
        assert not warnings_of(image, psf)


def assert_sound(image, psf=None):
    assert not warnings_of(image, psf)


def assert_sound_with_any_noise(image, psf=PSF):
    """As it is, blurred, with noise, with noise that is clipped to 8 bits, and as photon counts."""
    rng = np.random.default_rng(0)
    for blur in (None, psf):
        assert_sound(image, blur)
        light = image if blur is None else fd.blur(image, blur)
        for sigma in (2, 25, 50):
            noisy = light + rng.normal(0, sigma, image.shape)
            assert_sound(noisy, blur)
            assert_sound(noisy.round().clip(0, 255).astype(np.uint8), blur)
        for peak in (0.3, 3, 300):
            assert_sound(rng.poisson(light * (peak / 255)).astype(np.uint16), blur)


@pytest.mark.parametrize("name", ["camera", "coins", "text", "moon", "checkerboard", "astronaut", "grass"])
def test_sample_images_are_sound(name):
    assert_sound_with_any_noise(getattr(data, name)()[-256:, -256:])


def test_the_brightest_pixel_of_an_enlarged_image_is_not_clipped():
    image = measured(scene(), None, 0.005)[:50, :50]
    image[20, 20] = 1.5
    assert_sound(np.kron(image, np.ones((2, 2))), PSF)


def test_real_stars_are_no_hot_pixels():
    assert fd.restore(data.hubble_deep_field(), weight=5, mask="auto", callback=lambda _: True).mask is None


@pytest.mark.parametrize("name", ["shapes", "satellite", "hemisphere", "triangle"])
def test_drawings_are_sound(name):
    assert_sound_with_any_noise(255 * getattr(fd.scenes, name)(128))


@pytest.mark.parametrize("psf", [PSF, fd.psf.box(3), SHAKE])
def test_binary_images_and_the_phantom_are_sound(psf):
    assert_sound_with_any_noise(255.0 * data.binary_blobs(128, rng=4), psf)
    assert_sound_with_any_noise(255 * data.shepp_logan_phantom(), psf)


@pytest.mark.parametrize("shape", [(3,), (2, 2), (9, 9), (11, 14), (1, 300), (130,), (4, 4, 9), (12, 12, 3)])
def test_small_arrays_of_noise_are_sound(shape):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        for image in (rng.random(shape), rng.normal(size=shape), rng.poisson(0.4, shape)):
            assert fd.restore(image, weight=0.1, mask="auto", callback=lambda _: True).mask is None
            assert_sound(image)


@pytest.mark.parametrize("folder", ["set12", "set3c", "levin/blurred", "levin/sharp"])
def test_public_photographs_are_sound(shared_data, folder):
    paths = sorted((shared_data / folder).glob("*.png"))
    assert paths
    for path in paths:
        image = np.asarray(fd.io.read(path))
        noisy = fd.scenes.add_noise(image, 25)
        for psf in (None, PSF):
            for version in (image, noisy, noisy.round().clip(0, 255).astype(np.uint8)):
                assert_sound(version, psf)


def test_public_psfs_have_no_pedestal(shared_data):
    for kernel in np.load(shared_data / "levin" / "kernels.npz").values():
        assert_sound(measured(scene(), kernel, 0.01), kernel)
    for folder in ("bars3d", "bead"):
        assert_sound(measured(scene("volume"), None, 0.01), np.asarray(fd.io.read(shared_data / folder / "kernel.tif")))
