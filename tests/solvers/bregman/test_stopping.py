"""What ``converged=True`` is worth, against long runs."""

import numpy as np
import pytest
from skimage import data

import fastdeblur as fd
from support.images import camera

FLAT_SCENES = {"shapes": fd.scenes.shapes(160), "phantom": data.shepp_logan_phantom()[::2, ::2]}


@pytest.mark.parametrize("scene", FLAT_SCENES.values(), ids=FLAT_SCENES)
@pytest.mark.parametrize("psf", [fd.psf.gaussian(2.0), fd.psf.disk(4)], ids=["gaussian", "disk"])
@pytest.mark.parametrize("boundary", ["unknown", "reflect"])
@pytest.mark.filterwarnings("ignore::fastdeblur.ConvergenceWarning")
def test_flat_scenes_end_near_the_minimiser(scene, psf, boundary):
    f = fd.scenes.add_noise(fd.blur(scene, psf), 0.005)
    quick = fd.restore(f.astype(np.float32), psf, boundary=boundary)
    long = fd.deblur(f, psf, quick.weight, boundary=boundary, tol=0, max_iter=1000)
    assert quick.converged
    assert abs(fd.metrics.isnr(scene, quick.image, long)) < 0.3


def test_a_photograph_stops_at_the_default_and_a_given_tolerance_is_kept():
    psf = fd.psf.disk(3)
    photograph, cartoon = (fd.scenes.add_noise(fd.blur(s, psf), 0.01) for s in (camera(128), fd.scenes.shapes(128)))
    assert fd.restore(photograph, psf, 1e-3).history[-1].residual > 1e-3
    assert fd.restore(cartoon, psf, 1e-3).history[-1].residual <= 1e-3
    assert fd.restore(cartoon, psf, 1e-3, tol=1e-2).history[-1].residual > 1e-3


@pytest.mark.parametrize("brightness", [1e5, 1e6])
@pytest.mark.filterwarnings("ignore::fastdeblur.DataWarning")
def test_the_edges_of_a_bright_spot_do_not_end_the_run_before_the_rest_is_restored(brightness):
    truth, psf, errors = camera(128), fd.psf.gaussian(1.5), []
    for spot in (1, brightness):
        scene = truth.copy()
        scene[20:26, 90:96] = spot
        f = fd.scenes.add_noise(fd.blur(scene, psf), 0.01).astype(np.float32)
        errors.append(np.std((fd.deblur(f, psf, 1e-3) - truth)[50:]))
    assert errors[1] < 1.1 * errors[0]


@pytest.mark.parametrize("boundary", ["unknown", "reflect"])
@pytest.mark.parametrize("brightness", [1e3, 1e5])
@pytest.mark.filterwarnings("ignore::fastdeblur.DataWarning")
def test_float32_with_a_bright_spot_converges_to_the_minimum(brightness, boundary):
    scene, psf = camera(128), fd.psf.gaussian(1.5)
    scene[20:26, 90:96] = brightness
    f = fd.scenes.add_noise(fd.blur(scene, psf), 0.01).astype(np.float32)
    single = fd.restore(f, psf, 1e-3, boundary=boundary, tol=1e-3)
    double = fd.restore(f.astype(np.float64), psf, 1e-3, boundary=boundary, tol=1e-5)
    assert single.converged and single.image.dtype == np.float32
    assert single.energy == pytest.approx(double.energy, rel=3e-3)
