"""The weight of the model for fluorescence, on the faults of real stacks."""

from functools import cache

import numpy as np
import pytest

import fastdeblur as fd
from bench.counts_cases import observed, structures
from support.counts import cells


def weight_of(counts, case, **options):
    options = {"noise": "poisson", "background": case["background"], "spacing": case["spacing"]} | options
    return fd.restore(counts, case["psf"], model="fluorescence", callback=lambda _: True, **options).weight


@cache
def widefield_nuclei():
    rng = np.random.default_rng(0)
    psf = fd.psf.widefield((31, 41, 41), (0.25, 0.1, 0.1), na=1.2, wavelength=0.52)
    scene = structures("nuclei", rng, (54, 104, 104), np.array([0.6, 1.5, 1.5]))
    return observed(scene, psf, 1000, 50, rng, spacing=(2.5, 1, 1))


@pytest.mark.parametrize("seed", range(3))
def test_a_pattern_of_columns_leaves_the_weight_as_it_is(seed):
    case = widefield_nuclei()
    gains = np.random.default_rng(seed).normal(1, 0.03, case["counts"].shape[-1])
    even = weight_of(case["counts"], case, noise=fd.Camera(1))
    assert weight_of(gains * case["counts"], case, noise=fd.Camera(1)) == pytest.approx(even, rel=0.35)


@pytest.mark.filterwarnings("ignore::fastdeblur.DataWarning")
@pytest.mark.parametrize("immersion", [1.512, 1.515, 1.518])
def test_a_real_nucleus_gets_a_weight_that_leaves_no_grain(shared_data, immersion):
    stack, voxel = fd.io.read(shared_data / "microscopes" / "dapi_001.tif"), (0.3, 0.13, 0.13)
    psf = fd.psf.widefield((79, 201, 101), voxel, na=1.45, wavelength=0.461, immersion=immersion)
    assert 0.001 < fd.restore(stack, psf, preset="microscope", spacing=voxel, callback=lambda _: True).weight < 0.004


def test_a_gain_that_is_far_too_low_is_made_up_for_by_the_noise_in_the_stopband():
    case = cells((160, 160), sigma=2.0)
    right, too_low = (weight_of(case["counts"], case, noise=fd.Camera(gain)) for gain in (1, 0.1))
    assert too_low == pytest.approx(right, rel=0.2)
