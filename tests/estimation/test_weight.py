"""The automatic weight, against the weight that the truth would choose, and the estimate of the noise."""

import io
from unittest import mock

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import fastdeblur as fd
from bench.cases import shake
from bench.tuning import automatic_and_best
from fastdeblur._estimation.noise import model as noise_module
from fastdeblur._estimation.sampling import filtered_on_lattice
from fastdeblur._estimation.weight.search import local_minimum, slope
from support.images import blocks, camera, lopsided_psf

TRUTH = camera(256)[30:158, 70:198].astype(np.float32)
PSF = fd.psf.gaussian(1.5)

each_model = pytest.mark.parametrize("model", ["tv", "tv-aniso", "tgv", "fractional"])
each_task = pytest.mark.parametrize("psf", [None, lopsided_psf((3, 4))], ids=["denoise", "deblur"])


def degraded(truth, psf, sigma):
    return fd.scenes.add_noise(truth if psf is None else fd.blur(truth, psf), sigma).astype(np.float32)


def gains(truth, f, psf, **options):
    """The gain in dB of the automatic weight, and the best gain, found by climbing in steps of 1.4."""
    result = fd.restore(f, psf, **options)
    best = automatic = fd.metrics.isnr(truth, f, result.image)
    for factor in (1.4, 1 / 1.4):
        for step in range(1, 30):
            gain = fd.metrics.isnr(truth, f, fd.restore(f, psf, result.weight * factor**step, **options).image)
            if gain <= best:
                break
            best = gain
    return automatic, best


def as_jpeg(image, quality=85):
    file = io.BytesIO()
    Image.fromarray(np.round(255 * image.clip(0, 1)).astype(np.uint8)).save(file, "JPEG", quality=quality)
    return np.asarray(Image.open(file), np.float32) / 255


@each_model
@pytest.mark.parametrize(
    ("psf", "sigma"), [(None, 0.03), (None, 0.15), (PSF, 0.01)], ids=["light noise", "heavy noise", "blur"]
)
def test_it_is_near_the_best_weight(psf, sigma, model):
    automatic, best = gains(TRUTH, degraded(TRUTH, psf, sigma), psf, model=model)
    assert best > 2 and automatic > best - 0.4


@pytest.mark.parametrize("psf", [None, fd.psf.disk(3)], ids=["denoise", "deblur"])
def test_patches_stand_for_a_large_image(psf):
    truth = camera()[60:400, 100:440]
    automatic, best = gains(truth, degraded(truth, psf, 0.08 if psf is None else 0.01), psf)
    assert best > 2 and automatic > best - 0.4


@pytest.mark.parametrize("kind", ["colour", "volume", "signal", "mask"])
def test_it_suits_other_kinds_of_data(kind):
    truth = {
        "colour": np.dstack([TRUTH, TRUTH**2, 1 - TRUTH]),
        "volume": np.stack([TRUTH[k : k + 40, 30:70] for k in range(16)]),
        "signal": TRUTH[::4].ravel(),
        "mask": TRUTH,
    }[kind]
    mask = np.random.default_rng(1).random(truth.shape) > 0.02 if kind == "mask" else None
    automatic, best = gains(truth, degraded(truth, None, 0.08), None, mask=mask)
    assert best > 2 and automatic > best - 0.4


@pytest.mark.parametrize(("psf", "sigma"), [(None, 0.08), (PSF, 0.01)], ids=["denoise", "deblur"])
def test_a_known_sigma_is_used(psf, sigma):
    f = degraded(TRUTH, psf, sigma)
    automatic, best = gains(TRUTH, f, psf, sigma=sigma)
    assert automatic > best - 0.4
    low, right, high = (fd.restore(f, psf, sigma=factor * sigma).weight for factor in (0.5, 1, 2))
    assert 1.5 * low < right < high / 1.5
    assert fd.restore(1000 * f, psf, sigma=1000 * sigma).weight == pytest.approx(1000 * right, rel=1e-2)


@pytest.mark.parametrize("sigma", [0.03, 0.08])
def test_jpeg_noise_gets_at_least_half_the_best_gain(sigma):
    truth = camera(256)
    automatic, best = gains(truth, as_jpeg(degraded(truth, None, sigma)), None)
    assert best > 2 and automatic > best / 2


@pytest.mark.parametrize(
    ("psf", "peak", "background"), [(None, 30, 0), (None, 300, 0), (PSF, 1000, 20)], ids=["dim", "bright", "blur"]
)
def test_photon_counts_get_a_weight_of_their_own(psf, peak, background):
    truth = peak * TRUTH
    counts = np.random.default_rng(0).poisson((truth if psf is None else fd.blur(truth, psf)) + background)
    automatic, best = gains(truth, counts.astype(np.float32), psf, noise="poisson", background=background)
    assert best > 2 and automatic > best - 0.5


@pytest.mark.parametrize("psf", [None, PSF], ids=["denoise", "deblur"])
@pytest.mark.parametrize("peak", [0.5, 2])
@pytest.mark.parametrize("scene", [TRUTH, fd.scenes.shapes(160)], ids=["photograph", "on black"])
def test_a_photon_or_two_a_pixel(scene, peak, psf):
    truth = peak * scene
    counts = np.random.default_rng(0).poisson(truth if psf is None else fd.blur(truth, psf)).astype(np.uint8)
    automatic, best = gains(truth, counts, psf, noise="poisson")
    assert best > 8 and automatic > best - 0.5


def resized(noise):
    return ndimage.zoom(noise, 1.7)[: len(noise), : len(noise)]


DAMAGE = {
    "jpeg": lambda f, noise: as_jpeg(f + 0.004 * noise, 80),
    "smooth noise": lambda f, noise: f + ndimage.gaussian_filter(0.02 * noise, 0.8),
    "resized noise": lambda f, noise: f + resized(0.01 * noise),
    "noise that grows with the light": lambda f, noise: f + 0.03 * f * noise,
}


@pytest.mark.parametrize("model", ["tv", "tgv"])
@pytest.mark.parametrize("psf", [fd.psf.gaussian(2.0), fd.psf.motion(11, 30)], ids=["gaussian", "motion"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_deblurring_survives_noise_that_is_not_white(damage, psf, model):
    f = DAMAGE[damage](fd.blur(TRUTH, psf), np.random.default_rng(0).standard_normal(TRUTH.shape))
    automatic, best = gains(TRUTH, f.astype(np.float32), psf, model=model)
    assert automatic > max(best - 1, 2)


@pytest.mark.parametrize(
    ("psf", "guess"),
    [
        (fd.psf.gaussian(2.0), fd.psf.gaussian(2.4)),
        (fd.psf.disk(4), fd.psf.disk(4.5)),
        (fd.psf.motion(11, 30), fd.psf.motion(12, 35)),
    ],
    ids=["gaussian", "disk", "motion"],
)
def test_a_psf_that_is_a_little_wrong_still_helps(psf, guess):
    automatic, best = gains(TRUTH, degraded(TRUTH, psf, 0.005), guess)
    assert automatic > max(best - 1, 0.5)


@pytest.mark.parametrize("sigma", [0.03, 0.1])
@pytest.mark.parametrize("draw", [fd.scenes.shapes, fd.scenes.satellite])
def test_a_drawing_gets_a_larger_weight_than_a_photograph_would(draw, sigma):
    automatic, best = gains(draw(256), degraded(draw(256), None, sigma), None)
    assert automatic > best - 0.5


def test_stripes_are_not_taken_for_noise():
    y, x = np.indices(TRUTH.shape)
    truth, psf = TRUTH + 0.12 * np.sin(1.3 * x + 0.4 * y) * (x > 50), fd.psf.motion(11, 30)
    automatic, best = gains(truth, degraded(truth, psf, 0.003), psf)
    assert best > 8 and automatic > best - 1


@pytest.mark.parametrize("zoom", [1.5, 3])
def test_denoising_survives_resizing(zoom):
    small = TRUTH[:80, :80] if zoom > 2 else TRUTH
    truth, f = (ndimage.zoom(image, zoom) for image in (small, degraded(small, None, 0.08)))
    automatic, best = gains(truth, f, None)
    assert best > 4 and automatic > best - 1


@pytest.mark.parametrize("psf", [None, PSF], ids=["denoise", "deblur"])
@pytest.mark.parametrize("corners", [[(400, 300)], [(20, 20), (500, 530), (100, 450)]], ids=["one", "scattered"])
@pytest.mark.filterwarnings("ignore::fastdeblur.DataWarning")
def test_a_small_subject_in_a_blank_frame_gets_its_own_weight(corners, psf):
    truth = np.zeros((600, 620), np.float32)
    for y, x in corners:
        truth[y : y + 60, x : x + 60] = TRUTH[40:100, 40:100] + 0.3
    lit = (truth if psf is None else fd.blur(truth, psf)) > 1e-3
    automatic, best = gains(truth, lit * degraded(truth, psf, 0.03), psf)
    assert best > 2 and automatic > best - 0.5


@pytest.mark.parametrize(("psf", "sigma"), [(None, 0.05), (PSF, 0.01)], ids=["denoise", "deblur"])
@pytest.mark.parametrize("brightness", [100, 1e4])
@pytest.mark.filterwarnings("ignore::fastdeblur.DataWarning")
def test_one_bright_spot_costs_the_rest_of_the_scene_little(brightness, psf, sigma):
    lit = TRUTH.copy()
    lit[12:17, 100:105] = brightness
    errors = [
        fd.metrics.psnr(TRUTH[40:], fd.restore(degraded(scene, psf, sigma), psf).image[40:]) for scene in (TRUTH, lit)
    ]
    assert errors[1] > errors[0] - 0.4


@pytest.mark.parametrize(("psf", "sigma"), [(None, 0.05), (PSF, 0.01)], ids=["denoise", "deblur"])
@pytest.mark.filterwarnings("ignore::fastdeblur.DataWarning")
def test_a_spot_that_dwarfs_the_noise_leaves_the_weight_as_it_is(psf, sigma):
    lit = TRUTH.copy()
    lit[12:17, 100:105] = 1e5
    without, with_spot = (fd.restore(degraded(scene, psf, sigma), psf).weight for scene in (TRUTH, lit))
    assert with_spot == pytest.approx(without, rel=0.2)


@each_model
@each_task
def test_it_is_seeded_and_free_of_scale(psf, model):
    f = degraded(blocks((28, 31), noise=0), psf, 0.05)
    first, again = (fd.restore(f, psf, model=model) for _ in range(2))
    assert first.weight == again.weight and np.array_equal(first.image, again.image)
    for scale in (1e-20, 255, 1e20):
        scaled = fd.restore(f * np.float32(scale), psf, model=model)
        assert scaled.weight / scale == pytest.approx(first.weight, rel=1e-2)
        np.testing.assert_allclose(scaled.image / scale, first.image, atol=2e-3)


def test_transposing_the_image_keeps_the_weight():
    f = degraded(TRUTH[:60], None, 0.05)
    assert fd.restore(f.T).weight == pytest.approx(fd.restore(f).weight, rel=1e-4)


def test_a_clean_image_is_not_returned_silently():
    clean = fd.scenes.shapes(64)
    with pytest.warns(UserWarning, match="no noise was found"):
        assert np.array_equal(fd.denoise(clean), clean)
    assert np.array_equal(fd.denoise(clean, sigma=0), clean)


def test_a_blur_without_noise_is_still_undone():
    truth = fd.scenes.shapes(64)
    blurred = fd.blur(truth, PSF)
    assert fd.metrics.isnr(truth, blurred, fd.deblur(blurred, PSF)) > 5


@pytest.mark.parametrize("sigma", [0.03, 0.2])
@pytest.mark.parametrize(
    "truth",
    [camera(256), np.dstack([TRUTH] * 3), np.stack([fd.scenes.hemisphere(48)] * 20), np.sin(np.arange(20_000) / 300)],
    ids=["photograph", "colour", "volume", "signal"],
)
def test_white_noise_is_measured(truth, sigma):
    f = fd.scenes.add_noise(truth, sigma)
    assert fd.estimate_noise(f) == pytest.approx(sigma, rel=0.12)
    assert fd.estimate_noise(1e6 * f - 5e7) == pytest.approx(1e6 * fd.estimate_noise(f), rel=1e-6)


@pytest.mark.parametrize(
    "correlate", [as_jpeg, lambda f: ndimage.gaussian_filter(f, 0.7)], ids=["jpeg", "interpolated"]
)
def test_correlated_noise_is_measured(correlate):
    truth = 0.2 + 0.6 * camera(256)
    f = correlate(fd.scenes.add_noise(truth, 0.05))
    assert fd.estimate_noise(f) == pytest.approx(np.std(f - correlate(truth)), rel=0.25)


def test_masked_and_saturated_regions_hide_no_noise():
    f = fd.scenes.add_noise(fd.scenes.hemisphere(200), 0.05)
    f[:, :80] = f.max()
    assert fd.estimate_noise(f) == pytest.approx(0.05, rel=0.12)
    f[:, :80] = np.nan
    assert fd.estimate_noise(f, mask=np.isfinite(f)) == pytest.approx(0.05, rel=0.12)


@pytest.mark.parametrize("image", [np.ones((40, 40)), fd.scenes.shapes(128), [5.0], [[[0.1, 0.5, 0.9]]]])
def test_an_image_without_noise_shows_none(image):
    assert fd.estimate_noise(image) == pytest.approx(0, abs=1e-9)


def test_a_bright_object_on_black_is_not_oversmoothed():
    truth, psf = 30_000 * fd.scenes.satellite(200), shake()
    counts = np.random.default_rng(0).poisson(fd.blur(truth, psf).clip(0) + 150).astype(np.float32)
    automatic, best = automatic_and_best(
        lambda u: fd.metrics.isnr(truth, counts, u), counts, psf, noise="poisson", background=150
    )
    assert automatic > best - 1.5


@pytest.mark.parametrize("gain", [1.5, 4, 30])
@pytest.mark.parametrize(("psf", "peak"), [(None, 2), (None, 50), (PSF, 2)], ids=["dim", "bright", "blur"])
def test_counts_with_a_gain_that_was_not_declared_get_their_weight(psf, peak, gain):
    rng, truth = np.random.default_rng(0), peak * TRUTH
    counts = rng.poisson(truth if psf is None else fd.blur(truth, psf))
    values = np.round(gain * (counts + rng.normal(0, 0.1, counts.shape))).clip(0).astype(np.float32)
    automatic, best = gains(gain * truth, values, psf, noise="poisson")
    assert best > 4 and automatic > best - 1


@pytest.mark.filterwarnings("ignore::fastdeblur.DataWarning")
def test_the_noise_of_a_tiny_subject_in_a_large_blank_frame_is_found():
    subject, frame = degraded(TRUTH[40:90, 40:90] + 0.3, None, 0.05), np.zeros((1500, 1500), np.float32)
    frame[700:750, 420:470] = subject
    assert fd.estimate_noise(frame) == pytest.approx(0.05, rel=0.25)
    assert fd.restore(frame).weight == pytest.approx(fd.restore(subject).weight, rel=0.3)


@pytest.mark.parametrize("kind", ["jpeg", "noise that grows with the light"])
def test_transposing_keeps_the_weight_under_noise_that_is_not_white(kind):
    truth = camera()[:300, :420]
    noise = np.random.default_rng(0).standard_normal(truth.shape)
    f = as_jpeg(truth + 0.02 * noise) if kind == "jpeg" else truth + 0.1 * np.sqrt(truth) * noise
    assert fd.restore(f.T).weight == pytest.approx(fd.restore(f).weight, rel=1e-3)


@pytest.mark.parametrize(("weight", "refine", "times"), [("auto", True, 1), (0.05, True, 1), (0.05, False, 0)])
def test_a_restoration_measures_the_noise_at_most_once(weight, refine, times):
    with mock.patch.object(noise_module, "noise_spectrum", wraps=noise_module.noise_spectrum) as measure:
        fd.denoise(degraded(TRUTH, None, 0.05), weight, refine=refine)
    assert measure.call_count == times


@pytest.mark.parametrize("vertex", [-4.3, -0.2, 0.4, 0.5, 6.7])
def test_the_search_is_exact_on_a_parabola(vertex):
    def parabola(k):
        return (k - vertex) ** 2

    assert local_minimum(parabola) == pytest.approx(vertex)
    assert slope(parabola, 1.3) == pytest.approx(2 * (1.3 - vertex))


def test_the_search_ends_where_it_is_told_to_or_at_its_limits():
    assert local_minimum(lambda k: k, stops_descent=lambda k: k <= -2) == -2
    assert (local_minimum(lambda k: k), local_minimum(lambda k: -k), local_minimum(lambda k: 1.0)) == (-9, 16, 0)


@pytest.mark.parametrize("stride", [1, 2, 3])
def test_a_filter_on_a_lattice_is_a_sample_of_the_whole_filter(stride):
    image = np.random.default_rng(0).random((2, 13, 17))
    whole = ndimage.correlate(image, np.outer([1, -2, 3], [4, 0, 5, 6, 7])[np.newaxis])[:, 1:-1, 2:-2]
    found = filtered_on_lattice(image, {1: (1, -2, 3), 2: (4, 0, 5, 6, 7)}, stride)
    np.testing.assert_allclose(found, whole[:, ::stride, ::stride].ravel())
