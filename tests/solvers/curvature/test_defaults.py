"""Mean curvature with nothing given: its weight, its beta and its penalty, and how it compares with total variation."""

import numpy as np
import pytest

import fastdeblur as fd
from bench.papers.curvature_cases import CASES, GAUSS, SCENES, dome, psnr, tuned, tuned_tv
from fastdeblur._core.problem import Problem
from support.images import blocks, camera, lopsided_psf

PHOTOGRAPH = camera(256)[40:104, 90:154]
TASKS = pytest.mark.parametrize("psf", [None, lopsided_psf((3, 4))], ids=["denoise", "deblur"])


def seen(scene, psf, sigma):
    """A noisy frame of the blurred scene, and the part of the scene that it shows."""
    f = fd.scenes.add_noise(scene if psf is None else fd.blur(scene, psf, "unknown"), sigma).astype(np.float32)
    frame = (slice((n - m) // 2, (n - m) // 2 + m) for n, m in zip(scene.shape, f.shape, strict=True))
    return f, scene[tuple(frame)]


@pytest.mark.parametrize(("psf", "sigma"), [(None, 0.05), (None, 0.15), (GAUSS, 0.01)])
def test_the_automatic_weight_is_near_the_best_and_near_tuned_tv(psf, sigma):
    f, truth = seen(camera(256)[24:120, 80:176], psf, sigma)
    result = fd.restore(f, psf, model="curvature")
    best, _ = tuned(lambda w: psnr(truth, fd.restore(f, psf, w, model="curvature").image), result.weight, 2)
    assert psnr(truth, result.image) > max(best - 0.4, tuned_tv(truth, f, psf, fd.restore(f, psf).weight) - 0.7)


@pytest.mark.parametrize(("psf", "sigma"), [(None, 0.03), (GAUSS, 0.01)])
def test_the_default_call_beats_that_of_tv_on_a_smooth_scene(psf, sigma):
    f, truth = seen(dome((91, 97)), psf, sigma)
    assert psnr(truth, fd.restore(f, psf, model="curvature").image) > psnr(truth, fd.restore(f, psf).image) + 0.7


def test_tuned_curvature_beats_tuned_tv_at_odd_sizes():
    assert SCENES["hemisphere"].gain_over_tv((127, 131)) >= 1
    assert CASES[3].gain_over_tv(dome((95, 97))) >= 0.7


@TASKS
def test_the_automatic_result_follows_the_scale(psf):
    f = blocks((24, 29))
    expected = fd.restore(f, psf, model="curvature").image
    for scale in (1e-20, 1e20):
        np.testing.assert_allclose(fd.restore(scale * f, psf, model="curvature").image / scale, expected, atol=1e-6)
    single = fd.restore((1e20 * f).astype(np.float32), psf, model="curvature").image
    np.testing.assert_allclose(single / 1e20, expected, atol=0.02)


@pytest.mark.parametrize("shape", [(1, 40), (40, 1), (2, 2), (40,), (5, 6, 7), (12, 13, 3)])
@pytest.mark.parametrize("blurred", [False, True])
def test_any_shape_gets_a_weight(shape, blurred):
    truth = blocks(shape, noise=0)
    psf = fd.psf.gaussian(0.5, 3, ndim=len(shape) - (shape[-1] == 3)) if blurred else None
    f = fd.scenes.add_noise(truth if psf is None else fd.blur(truth, psf), 0.03)
    for sigma in (None, 0.03):
        result = fd.restore(f, psf, model="curvature", sigma=sigma)
        assert result.image.shape == shape
        assert 0 < result.weight < np.inf
        # Four pixels do not tell noise from a blurred scene, so sharpening them is no error.
        undecided = blurred and f.size == 4 and sigma is None
        assert np.std(result.image - truth) < (1.5 if undecided else 0.9) * np.std(f - truth)


@TASKS
@pytest.mark.parametrize("level", [0.0, -7.5])
def test_a_constant_image_comes_back(psf, level):
    for weight in ("auto", 0.1):
        np.testing.assert_array_equal(fd.restore(np.full((9, 11), level), psf, weight, model="curvature").image, level)


@pytest.mark.parametrize("power", [2, 1])
@pytest.mark.parametrize(("psf", "sigma"), [(None, 0.05), (GAUSS, 0.01)])
def test_the_typical_weight_is_near_the_best(power, psf, sigma):
    (f, truth), model = seen(PHOTOGRAPH, psf, sigma), fd.MeanCurvature(power=power)
    weight = model.typical_weight(Problem(f[np.newaxis], psf, 0.0, "unknown", (1.0, 1.0)), sigma)
    low, typical, high = (
        fd.metrics.isnr(truth, f, fd.restore(f, psf, k * weight, model=model).image) for k in (1 / 3, 1, 3)
    )
    assert typical > max(2, low - 0.5, high - 0.5)


def test_texture_raises_beta():
    def beta(scene):
        f, _ = seen(scene, GAUSS, 0.003)
        return fd.MeanCurvature().fitted(Problem(f[np.newaxis], GAUSS, 2e-5, "unknown", (1.0, 1.0))).beta

    assert beta(dome(64)) < 0.035 and beta(np.kron(np.random.default_rng(0).random((32, 32)), np.ones((2, 2)))) > 0.05


def test_a_crop_of_a_scene_has_no_ringing_at_its_borders():
    psf = fd.psf.motion(13, 30)
    f, truth = seen(camera()[100:220, 180:300], psf, 0.003)
    assert psnr(truth, fd.deblur(f, psf, model="curvature")) > psnr(truth, fd.deblur(f, psf)) - 0.7


def test_a_real_shaken_photograph_grows_no_stripes(shared_data):
    f, kernels = (
        fd.io.read(shared_data / "levin/blurred/im2_kernel8_img.png"),
        np.load(shared_data / "levin/kernels.npz"),
    )
    with kernels:
        f, psf = np.asarray(f)[-128:, -128:], kernels[kernels.files[7]][::-1, ::-1]
    tv = fd.deblur(f, psf)
    assert np.std(fd.deblur(f, psf, model="curvature") - tv) < 0.25 * np.std(f - tv)


def test_the_gain_of_a_psf_divides_the_result():
    f, _ = seen(PHOTOGRAPH, GAUSS, 0.01)
    expected = fd.deblur(f, GAUSS, 2e-4, model="curvature")
    found = fd.deblur(f, 50 * GAUSS, 2e-4, model="curvature", normalize=False)
    np.testing.assert_allclose(50 * found, expected, atol=2e-3)
