"""PSFs from formulas, against closed forms and plain sums over the pupil."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import signal, special

import fastdeblur as fd

OIL = {"na": 1.4, "wavelength": 0.52}
SCANNING = {"na": 1.4, "excitation": 0.488, "emission": 0.52}


def distance(a, b):
    return np.linalg.norm(a / a.sum() - b / b.sum()) / np.linalg.norm(b / b.sum())


def airy_pattern(side, step):
    x = np.hypot(*np.ogrid[-(side // 2) : side - side // 2, -(side // 2) : side - side // 2]) * step + 1e-9
    return (2 * special.j1(x) / x) ** 2


@pytest.mark.parametrize("vector", [False, True])
def test_a_small_aperture_gives_the_airy_pattern(vector):
    psf = fd.psf.widefield((64, 64), 0.4, na=0.05, wavelength=0.5, immersion=1, vector=vector)
    assert distance(psf, airy_pattern(64, 2 * np.pi * 0.05 / 0.5 * 0.4)) < 0.005


def test_the_axis_of_a_small_aperture_is_a_squared_sinc():
    psf = fd.psf.widefield((41, 1, 1), (10, 0.05, 0.05), na=0.1, wavelength=0.5, immersion=1).ravel()
    assert distance(psf, np.sinc(np.arange(-200, 201, 10) * (1 - np.sqrt(0.99)) / 0.5) ** 2) < 1e-3


def test_the_vector_model_is_a_sum_of_plane_waves():
    """Light polarised along X and along Y is focused ray by ray, with no Bessel function."""
    down, across = np.meshgrid(*[np.linspace(-1, 1, 301) * 1.4 / 1.515] * 2, indexing="ij")
    inside = np.hypot(down, across) <= 1.4 / 1.515
    down, across = down[inside], across[inside]
    cosine, k = np.sqrt(1 - down**2 - across**2), 2 * np.pi * 1.515 / 0.52
    fields = np.array([1 - across**2 / (1 + cosine), -down * across / (1 + cosine), across]) / np.sqrt(cosine)
    expected = np.zeros((5, 61))
    for i, z in enumerate(np.arange(-2, 3) * 0.3):
        for direction in (down, across):
            waves = np.exp(1j * k * (np.outer(direction, np.arange(-30, 31) * 0.015) + z * cosine[:, np.newaxis]))
            expected[i] += (np.abs(fields @ waves) ** 2).sum(axis=0)
    assert distance(fd.psf.widefield((5, 1, 61), (0.3, 0.015, 0.015), **OIL)[:, 0], expected) < 0.005


def test_only_unequal_indices_make_the_psf_lopsided():
    shape, voxel = (41, 33, 33), (0.2, 0.08, 0.08)
    matched, watery = (fd.psf.widefield(shape, voxel, **OIL, sample=n, depth=5) for n in (None, 1.33))
    assert_allclose(matched, fd.psf.widefield(shape, voxel, **OIL), atol=1e-9)
    assert_allclose(matched, matched[::-1], atol=1e-9)
    assert watery.max() < 0.7 * matched.max()
    # Steep rays bend most at the coverslip, so the objective must move further than for paraxial ones.
    assert watery[:, 16, 16].argmax() > 22


@pytest.mark.parametrize("pinhole", [0, 0.5, 1, 3])
def test_a_confocal_psf_is_the_excitation_times_what_passes_the_pinhole(pinhole):
    lit, emitted = (fd.psf.widefield((5, 201, 201), (0.2, 0.01, 0.01), na=1.4, wavelength=w) for w in (0.488, 0.52))
    seen = signal.fftconvolve(emitted, fd.psf.disk(max(pinhole * 61 * 0.52 / 1.4, 0.1))[np.newaxis], "same")
    found = fd.psf.confocal((5, 61, 61), (0.2, 0.01, 0.01), **SCANNING, pinhole=pinhole)
    assert distance(found, (lit * seen)[:, 70:-70, 70:-70]) < 0.005


def test_even_shapes_and_unequal_pixels():
    odd, even = (fd.psf.widefield(shape, (0.2, 0.06, 0.1), **OIL) for shape in ((9, 21, 15), (8, 20, 14)))
    assert distance(even, odd[:-1, :-1, :-1]) < 1e-6
    assert odd[4, 15, 7] == pytest.approx(odd[4, 10, 10], rel=0.05)


def test_coarse_voxels_warn_and_gather_the_light_of_fine_ones():
    with pytest.warns(fd.DataWarning, match="needs 0.0929 x 0.0929"):
        coarse = fd.psf.widefield((5, 5), 0.45, **OIL)
    assert distance(coarse, fd.psf.widefield((45, 45), 0.05, **OIL).reshape(5, 9, 5, 9).sum(axis=(1, 3))) < 0.005
    with pytest.warns(fd.DataWarning, match="too coarse"):
        fd.psf.confocal((9, 9, 9), (1, 0.05, 0.05), **SCANNING)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"immersion": 1.33}, "less than the refractive index"),
        ({"wavelength": 520}, "520 nanometres is 0.52"),
        ({"wavelength": 5.2e-7}, "in micrometres"),
        ({"voxel_size": (200, 65, 65)}, "must be in micrometres"),
        ({"voxel_size": (0.1, 0.1)}, "one value or 3"),
        ({"voxel_size": 0}, "above 0"),
        ({"depth": 1e5, "sample": 1.33}, "too far"),
        ({"sample": 0.5}, "refractive index"),
        ({"shape": 31}, r"\(Y, X\)"),
        ({"shape": (10**5,) * 3}, "too large"),
    ],
)
def test_impossible_optics(changes, cause):
    with pytest.raises(ValueError, match=cause):
        fd.psf.widefield(**{"shape": (9, 9, 9), "voxel_size": 0.05, **OIL} | changes)


def test_airy():
    psf = fd.psf.airy(5)
    assert distance(psf, airy_pattern(81, special.jn_zeros(1, 1)[0] / 5)) < 1e-9
    assert psf[40, 45] < 1e-20
    assert fd.psf.airy(2, (4, 7)).argmax() == 2 * 7 + 3


@pytest.mark.parametrize("beta", [0.8, 2.5, 4.765, 1e4])
def test_moffat(beta):
    psf = fd.psf.moffat(6, beta)
    middle = len(psf) // 2
    assert psf[middle, middle + 3] == pytest.approx(psf.max() / 2)
    assert beta < 2 or psf.max() / fd.psf.moffat(6, beta, 601).max() < 1.005
    assert beta < 100 or distance(psf, fd.psf.gaussian(6 / 2.3548, len(psf))) < 1e-3


@pytest.mark.parametrize("make", [fd.psf.gaussian, fd.psf.disk, fd.psf.box, fd.psf.airy, fd.psf.moffat])
def test_an_absurd_psf_is_refused_before_it_is_made(make):
    with pytest.raises(ValueError, match="too large"):
        make(10**7)


@pytest.mark.parametrize("to", [(0.1, 0.2), (0.37, 0.05), (0.2, 0.13)])
@pytest.mark.parametrize("side", [40, 41])
def test_resampling_gives_what_the_other_pixels_record(to, side):
    def recorded(shape, sizes):
        edges = ((np.arange(n + 1) - n // 2 - 0.5) * size for n, size in zip(shape, sizes, strict=True))
        return np.outer(*(np.diff(special.erf((each - 0.1) / 0.5)) for each in edges))

    found = fd.psf.resample(7 * recorded((side, side), (0.1, 0.13)), (0.1, 0.13), to)
    assert distance(found, recorded(found.shape, to)) < 2e-3
    assert found.sum() == pytest.approx(1)


def test_resampling_keeps_signs_and_checks_its_arguments():
    assert fd.psf.resample(np.pad([[1.0]], 2), 1, 0.3).min() == 0
    assert_array_equal(fd.psf.resample([-1, 4, -1], 2, 2), [-0.5, 2, -0.5])
    for sizes, cause in (((1, -1), "above 0"), ((1, (1, 1, 1)), "one value or 2"), ((1, 1e-9), "too large")):
        with pytest.raises(ValueError, match=cause):
            fd.psf.resample(np.ones((3, 3)), *sizes)
