"""The aperture that a widefield stack shows, on stacks whose aperture is known."""

import logging
from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage

import fastdeblur as fd
from bench.counts_cases import observed, structures

VOXEL, SHAPE = (0.25, 0.1, 0.1), (24, 72, 72)
NOMINAL = "widefield:na=1.4,wavelength=0.52"

pytestmark = pytest.mark.filterwarnings("ignore::fastdeblur.DataWarning")


@cache
def filaments(na):
    rng, psf = np.random.default_rng(0), fd.psf.widefield((41, 61, 61), VOXEL, na=na, wavelength=0.52)
    scene = np.pad(structures("filaments", rng, (18, 132, 132), np.array([0.8, 2, 2])), [(23, 23), (0, 0), (0, 0)])
    return observed(scene, psf, 1000, 30, rng)["counts"]


def aperture_of(psf):
    """The one among a few whose PSF is the nearest."""
    made = {na: fd.psf.widefield(psf.shape, VOXEL, na=na, wavelength=0.52) for na in (1.4, 1.316, 1.232, 1.148, 1.064)}
    return min(made, key=lambda na: np.abs(made[na] - psf).max())


def psf_for(image, psf=NOMINAL, **options):
    return np.asarray(fd.StackRestorer(psf, spacing=VOXEL, **options).psf_for(image))


@pytest.mark.parametrize("na", [1.4, 1.232, 1.148])
def test_the_preset_finds_the_aperture_and_says_if_it_is_not_the_nominal_one(caplog, na):
    with caplog.at_level(logging.INFO, "fastdeblur"):
        psf = psf_for(filaments(na), preset="microscope")
    assert aperture_of(psf) == na
    assert ("fit=false" in caplog.text) == (na < 1.4)


@pytest.mark.parametrize(
    ("fields", "options", "na"),
    [("", {}, 1.4), (",fit=true", {}, 1.148), (",fit=false", {"preset": "microscope"}, 1.4)],
)
def test_the_field_wins_over_the_preset_and_nothing_is_fitted_without_either(fields, options, na):
    assert aperture_of(psf_for(filaments(1.148), NOMINAL + fields, **options)) == na


@pytest.mark.parametrize("kind", ["constant", "noise", "gap", "thin"])
def test_a_stack_that_shows_no_haze_keeps_the_nominal_aperture(kind):
    image = {
        "constant": np.full(SHAPE, 100.0),
        "noise": np.random.default_rng(0).poisson(100, SHAPE),
        "gap": np.where(np.arange(SHAPE[-1]) == 30, np.nan, filaments(1.148)),
        "thin": filaments(1.148)[10:13],
    }[kind]
    assert_allclose(psf_for(image, preset="microscope"), psf_for(image))


def test_the_first_frame_decides_for_its_series():
    film = np.stack([filaments(1.148), filaments(1.4)])
    options = {"axes": "TZYX", "spacing": VOXEL, "callback": lambda _: True, "workers": 2}
    result = fd.restore_stack(film, NOMINAL, preset="microscope", **options)
    assert [aperture_of(frame.psf) for frame in result.frames] == [1.148, 1.148]
    (channel,) = result.image.provenance[-1]["channels"]
    assert (channel["psf"]["na"], channel["psf"]["effective_na"]) == (1.4, 1.148)


def test_a_real_nucleus_has_no_wide_moat(shared_data):
    """With the nominal aperture, all is black out to 3 micrometres from it."""
    stack = np.asarray(fd.io.read(shared_data / "microscopes" / "dapi_001.tif"))
    optics = "widefield:na=1.45,wavelength=0.461,immersion=1.512"
    result = fd.restore_stack(stack, optics, preset="microscope", spacing=(0.3, 0.13, 0.13))
    light = np.asarray(result.image)[15:22] - result.frames[0].camera.offset
    distances = 0.13 * ndimage.distance_transform_edt(ndimage.gaussian_filter(stack[18], 1) < 9000)
    near, far = (np.median(light[:, (distances > low) & (distances < low + 1)]) for low in (1.5, 4))
    assert near > 0.5 * far > 0
