"""Bad input gets an error that names the cause, and an unfinished run gets a warning."""

import numpy as np
import pytest

import fastdeblur as fd
from support.images import blocks

IMAGE = blocks((8, 9)) + 1
SPOILT = IMAGE.copy()
SPOILT[0, :3] = np.nan, np.inf, -np.inf

BAD_VALUES = [
    ({"image": SPOILT}, "3 NaN or infinite values.*mask="),
    ({"image": SPOILT, "mask": ~np.isnan(SPOILT)}, "2 NaN or infinite values"),
    ({"image": np.zeros((0, 5))}, "empty.*1 to 3 spatial axes"),
    ({"image": 3.0}, "single number"),
    ({"image": IMAGE + 0j}, "real numbers .bool, integer or float"),
    ({"image": np.ones((2, 2, 2, 2))}, "4 spatial axes.*channel_axis"),
    ({"image": [-1e308, 1e308]}, "too much for float64"),
    ({"image": np.ones((5, 6, 7)), "psf": np.ones((3, 3))}, r"channel_axis.*Restorer\.map"),
    ({"image": np.ones((5, 6, 3)), "psf": np.ones((3, 3, 3))}, "channel_axis=None"),
    ({"psf": np.zeros((3, 3))}, "all zeros"),
    ({"psf": np.full((3, 3), 1e308)}, "sum overflows"),
    ({"psf": [[1, -1]]}, "sums to zero"),
    ({"psf": [[1, np.nan]]}, "PSF has 1 NaN"),
    ({"psf": [1, 2, 1]}, "PSF has 1 axes"),
    ({"psf": np.ones((3, 3, 3))}, "PSF has 3 axes"),
    ({"weight": -1}, "weight must be a finite number of at least 0"),
    ({"weight": np.nan}, "weight must be a finite number of at least 0"),
    ({"weight": np.inf}, "weight must be a finite number of at least 0"),
    ({"weight": "best"}, "'auto' or a finite number"),
    ({"model": "tvv"}, "'tv', 'tv-aniso', 'tgv', 'fractional', 'curvature', 'fluorescence', 'stars'; got 'tvv'"),
    ({"boundary": "wrap"}, "'unknown', 'reflect', 'periodic', 'zero'"),
    ({"noise": "shot"}, "'gaussian', 'poisson'"),
    ({"channel_axis": 2}, "channel_axis is 2"),
    ({"channel_axis": True}, "channel_axis must be"),
    ({"spacing": (1, 1, 2)}, "spacing has 3 values"),
    ({"spacing": (1, 0)}, "spacing must be a finite number above 0"),
    ({"spacing": 2}, "one pixel size for each spatial axis"),
    ({"image": np.where(np.eye(4), -1, 5), "noise": "poisson"}, "4 are negative.*background="),
    ({"noise": "poisson", "sigma": 1}, "sigma is for Gaussian noise"),
    ({"noise": "poisson", "bounds": (None, 0)}, "upper bound must be above 0"),
    ({"noise": "poisson", "background": -1}, "background must be"),
    ({"noise": "poisson", "background": np.ones(3)}, "background has shape"),
    ({"noise": "poisson", "psf": -np.ones((3, 3)), "normalize": False}, "positive sum"),
    ({"background": 3}, "background needs noise='poisson'"),
    ({"mask": np.zeros((8, 9), bool)}, "mask is all False"),
    ({"image": np.ma.masked_all((8, 9))}, "mask is all False"),
    ({"image": np.ones((5, 6, 3)), "mask": np.tile([True, True, False], (5, 6, 1))}, "all False in one channel"),
    ({"mask": np.ones((8, 9))}, "boolean array"),
    ({"mask": np.ones((9, 8), bool)}, "mask has shape"),
    ({"bounds": (2, 1)}, "bounds are crossed"),
    ({"bounds": 0}, r"bounds must be \(low, high\)"),
    ({"bounds": (np.nan, 1)}, "lower bound must be a finite number"),
    ({"sigma": -1}, "sigma must be"),
    ({"tol": -1}, "tol must be"),
    ({"max_iter": 0}, "max_iter must be a whole number of at least 1"),
    ({"workers": 1.5}, "workers must be a whole number of at least 1"),
    ({"model": "tgv", "solver": fd.solvers.DualClip()}, r"DualClip .*SplitBregman\(\) can"),
]
BAD_TYPES = [
    ({"image": "photo.png"}, r"fastdeblur\.io\.read"),
    ({"weight": None}, "weight must be"),
    ({"solver": "fast"}, "SplitBregman"),
    ({"callback": 3}, "function of one Step"),
]


@pytest.mark.parametrize(
    ("error", "arguments", "message"),
    [(ValueError, *case) for case in BAD_VALUES] + [(TypeError, *case) for case in BAD_TYPES],
)
def test_bad_input_is_refused_with_its_cause(error, arguments, message):
    for model in ("tv", "tv-aniso", "tgv", "fractional"):
        with pytest.raises(error, match=message):
            fd.restore(**{"image": IMAGE, "model": model} | arguments)


def test_deblur_needs_a_psf():
    with pytest.raises(ValueError, match="call denoise"):
        fd.deblur(IMAGE, None)


def test_a_restorer_checks_its_options_before_it_sees_an_image():
    with pytest.raises(ValueError, match="crossed"):
        fd.Restorer(bounds=(1, 0))


def test_an_unfinished_run_warns_at_the_callers_line():
    with pytest.warns(fd.ConvergenceWarning, match="after 2 iterations.*raise max_iter or tol") as caught:
        result = fd.restore(IMAGE, weight=0.1, tol=1e-12, max_iter=2)
    assert (result.converged, result.iterations, caught[0].filename) == (False, 2, __file__)


@pytest.mark.parametrize("psf", [None, np.ones((3, 3))])
def test_a_callback_sees_every_step_and_stops_the_run_without_a_warning(psf):
    seen = []
    result = fd.restore(IMAGE, psf, 0.1, tol=1e-12, callback=lambda step: seen.append(step) or step.iteration == 3)
    assert [step.iteration for step in seen] == [1, 2, 3]
    assert result.history == tuple(seen) and not result.converged


@pytest.mark.parametrize("worst", range(3))
def test_the_warning_for_colour_quotes_the_channel_that_is_furthest_from_tol(worst):
    image = np.zeros((8, 9, 3))
    image[..., worst] = IMAGE
    options = {"weight": 0.1, "model": "tv-aniso", "solver": fd.solvers.DualClip(), "tol": 1e-9, "max_iter": 3}
    with pytest.warns(fd.ConvergenceWarning) as caught:
        result = fd.restore(image, **options)
    residual = max(step.residual for step in result.history if step.iteration == 3)
    assert residual > 1e-6
    assert f"at residual {residual:.2g}," in str(caught[0].message)
