"""The work and the memory that a PSF takes grow no faster than its input and its result."""

import sys
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage, special

import fastdeblur as fd
from bench.harness import peak_bytes
from fastdeblur.psf import _diffraction, _voxels, resampling

OIL = {"na": 1.4, "wavelength": 0.52}
SCANNING = {"na": 1.4, "excitation": 0.488, "emission": 0.52}


def allocated_bytes(call):
    """The bytes that a call allocates in all, though it frees them again. In NumPy code that counts its work."""
    total = held = 0

    def count(*_):
        nonlocal total, held
        now, peak = tracemalloc.get_traced_memory()
        total += max(peak - held, 0)
        held = now
        tracemalloc.reset_peak()

    tracemalloc.start()
    sys.setprofile(count)
    try:
        call()
    finally:
        sys.setprofile(None)
        tracemalloc.stop()
    return total


def test_the_work_on_a_crowded_field_grows_as_its_area():
    def work(side):
        rng, count = np.random.default_rng(0), side**2 // 100
        stars = np.zeros((side, side))
        stars[*rng.integers(0, side, (2, count))] = rng.uniform(1e4, 3e4, count)
        field = rng.poisson(ndimage.gaussian_filter(stars, 0.8) + 100)
        return allocated_bytes(lambda: fd.psf.from_points(field, 61))

    assert work(512) < 5 * work(256)


@pytest.mark.parametrize(
    "make",
    [
        lambda: fd.psf.widefield((2001, 9, 9), (0.2, 0.08, 0.08), **OIL),
        lambda: fd.psf.widefield((50_001, 1, 1), (1e-4, 0.08, 0.08), **OIL),
        lambda: fd.psf.confocal((2001, 9, 9), (0.15, 0.06, 0.06), **SCANNING),
        lambda: fd.psf.confocal((1, 301), 0.06, na=1.4, excitation=0.4, emission=0.8, pinhole=30),
    ],
    ids=["planes times angles", "planes times radii", "confocal", "rings times radii"],
)
def test_no_table_of_the_optics_is_held_whole(make):
    assert peak_bytes(make) < 60e6


def test_the_pieces_of_a_psf_make_the_whole(monkeypatch):
    def psfs():
        yield fd.psf.widefield((9, 12, 15), (0.2, 0.08, 0.07), **OIL, sample=1.33, depth=2)
        yield fd.psf.confocal((9, 12, 15), (0.15, 0.06, 0.05), **SCANNING, sample=1.33, depth=2)
        yield fd.psf.resample(np.random.default_rng(0).random((9, 12, 15)), 1, (0.7, 1.3, 0.4))

    whole = list(psfs())
    for module in (_diffraction, _voxels, resampling):
        monkeypatch.setattr(module, "_BATCH", 250)
    for in_pieces, expected in zip(psfs(), whole, strict=True):
        assert_allclose(in_pieces, expected, rtol=1e-9, atol=1e-15)


@pytest.mark.parametrize(
    "make",
    [
        lambda: fd.psf.widefield((300_001, 3, 3), (0.02, 0.08, 0.08), **OIL),
        lambda: fd.psf.confocal((300_001, 3, 3), (0.02, 0.06, 0.06), **SCANNING),
        lambda: fd.psf.confocal((1, 2001), 0.01, na=1.4, excitation=0.1, emission=20, pinhole=30),
    ],
)
def test_too_much_work_is_refused_before_any_is_done(make, monkeypatch):
    monkeypatch.delattr(special, "roots_legendre")
    with pytest.raises(ValueError, match="too far to compute"):
        make()


def test_resampling_takes_a_few_arrays_of_the_psf():
    psf = fd.psf.gaussian(8, 101, ndim=3)
    fd.psf.resample([1, 2, 1], 1, 2)  # imports the spline
    assert peak_bytes(lambda: fd.psf.resample(psf, 1, 1.01)) < 6 * psf.nbytes
