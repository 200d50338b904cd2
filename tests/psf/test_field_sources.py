"""The fields that users can get: of a lens, of a microscope's depth, and from stars."""

import numpy as np
import pytest

import fastdeblur as fd
from support.fields import spot, through_spots


def covariance(psf):
    offsets = np.indices(psf.shape).reshape(2, -1)
    return np.cov(offsets, aweights=psf.ravel(), bias=True)


def test_a_lens_has_the_given_widths_along_and_across_the_radius():
    field = fd.psf.lens((301, 401), 1.0, (3.0, 1.5))
    np.testing.assert_allclose(covariance(field.psfs[4, 4]), np.eye(2), atol=1e-4)
    for corner, radius in ((0, 0), (0.6, 0.8)), ((0, -1), (-0.6, 0.8)):
        expected = 1.5**2 * np.eye(2) + (3.0**2 - 1.5**2) * np.outer(radius, radius)
        np.testing.assert_allclose(covariance(field.psfs[corner]), expected, atol=0.01)


@pytest.mark.parametrize("words", ["lens", "lens:1", "lens:1,-2", "lens:a,b", "points:grid=9", "points:31,grid=0"])
def test_bad_words_are_refused(words):
    with pytest.raises(ValueError, match="the form is"):
        fd.StackRestorer(words)


def test_the_words_for_a_lens_follow_the_frame():
    found = fd.StackRestorer("lens:1,3,1.5").psf_for(np.ones((30, 50, 3)))
    np.testing.assert_allclose(found.psfs, fd.psf.lens((30, 50), 1, (3, 1.5)).psfs, atol=1e-15)


@pytest.mark.parametrize(("extra", "first"), [("", 0), (",depth=10", 10 - 1.33 / 1.5)])
def test_the_optics_follow_the_depth(extra, first):
    voxel, stack = (0.25, 0.1, 0.1), np.ones((9, 15, 15))
    words = f"widefield:na=1.2,wavelength=0.5,immersion=1.5,sample=1.33{extra}"
    field = fd.StackRestorer(words, spacing=voxel, axes="ZYX").psf_for(stack)
    assert field.positions[0].tolist() == [0, 2, 4, 6, 8]
    for psf, plane in zip(field.psfs[:, 0, 0], field.positions[0], strict=True):
        optics = {"na": 1.2, "wavelength": 0.5, "immersion": 1.5, "sample": 1.33}
        expected = fd.psf.widefield(psf.shape, voxel, depth=first + plane * 0.25 * 1.33 / 1.5, **optics)
        np.testing.assert_allclose(psf, expected, atol=1e-9)
    assert fd.StackRestorer(words + ",grid=1", spacing=voxel, axes="ZYX").psf_for(stack).ndim == 3


def stars(seed):
    rng, scene = np.random.default_rng(seed), np.zeros((210, 210))
    rows, columns = 12 + 17 * np.indices((12, 12)) + rng.integers(-2, 3, (2, 12, 12))
    scene[rows, columns] = rng.uniform(5e4, 3e5, rows.shape)
    return scene, rng


def test_a_field_from_stars_is_near_the_truth():
    scene, rng = stars(0)
    counts = rng.poisson(through_spots(scene)[1] + 100)
    field, one = fd.psf.from_points(counts, 11, grid=5), fd.psf.from_points(counts, 11)
    for row, column in (0.25, 0.75), (0.75, 0.25), (0.75, 0.75):
        truth = spot(row, column)
        miss = np.linalg.norm(field.at((199 * row, 199 * column), counts.shape) - truth)
        assert miss < min(0.04 * np.linalg.norm(truth), 0.3 * np.linalg.norm(one - truth))
    np.testing.assert_array_equal(fd.StackRestorer("points:11,grid=5").psf_for(counts).psfs.shape, field.psfs.shape)


def test_stars_that_are_all_alike_give_equal_psfs():
    scene, rng = stars(1)
    field = fd.psf.from_points(rng.poisson(fd.blur(scene, spot(0.5, 0.2)) + 100), 11, grid=3)
    assert np.ptp(field.psfs, axis=(0, 1)).max() == 0
