"""`fd.psf.Field` and its checks."""

import pickle

import numpy as np
import pytest

import fastdeblur as fd
from support.fields import spot, spots

PSFS = spots(3).psfs


@pytest.mark.parametrize(
    ("psfs", "positions", "message"),
    [
        ([[np.ones((3, 3)), np.ones((5, 5))]], None, r"one shape.*\(3, 3\) and \(5, 5\)"),
        ([[np.ones((3, 3))], [np.ones((3, 3))] * 2], None, "fill the grid"),
        (PSFS[0], None, "as many axes in the grid"),
        (PSFS * np.nan, None, "NaN"),
        (PSFS, [[0, 5, 9]], "along its 2 axes"),
        (PSFS, 3, "along its 2 axes"),
        (PSFS, [[0, 9], None], "3 PSFs along axis 0"),
        (PSFS, [None, [0, 9, 5]], "axis 1 must be finite and increase"),
        (PSFS, [[0, 0, 5], None], "increase"),
        (PSFS, [[0, 5, np.inf], None], "finite"),
    ],
)
def test_a_bad_field_is_refused(psfs, positions, message):
    with pytest.raises(ValueError, match=message):
        fd.psf.Field(psfs, positions)


@pytest.mark.parametrize("call", [fd.deblur, fd.blur, fd.restore_stack, fd.restore_tiled])
@pytest.mark.parametrize(
    ("shape", "message"),
    [((20, 40), "does not fit.*0 to 39.*0 to 19"), ((40, 100), "does not fit.*axis 1"), ((2, 40), "3 PSFs along")],
)
def test_a_grid_that_does_not_fit_is_refused(call, shape, message):
    with pytest.raises(ValueError, match=message):
        call(np.ones(shape), fd.psf.Field(PSFS, [[0, 20, 39]] * 2))


def test_other_axes_and_an_empty_psf_are_refused():
    with pytest.raises(ValueError, match="2 axes"):
        fd.deblur(np.ones((8, 9, 10)), spots())
    psfs = PSFS.copy()
    psfs[1, 2] = 0
    with pytest.raises(ValueError, match=r"at \[1, 2\].*all zeros"):
        fd.deblur(np.ones((20, 20)), fd.psf.Field(psfs))


def test_the_spline_passes_through_the_nodes_and_is_constant_beyond():
    field = fd.psf.Field(PSFS, [[10, 30, 50], None])
    np.testing.assert_allclose(field.at((30, 99), (64, 100)), PSFS[1, 2], atol=1e-15)
    np.testing.assert_allclose(field.at((0, 0), (64, 100)), PSFS[0, 0], atol=1e-15)
    np.testing.assert_allclose(spots(9).at((31, 70), (101, 101)), spot(0.31, 0.7), atol=1e-4)


def test_a_field_keeps_its_own_values_and_pickles():
    given = PSFS.copy()
    field = fd.psf.Field(given, [[0, 1, 2], None])
    given[...] = 0
    copy = pickle.loads(pickle.dumps(field))
    np.testing.assert_array_equal(copy.psfs, PSFS)
    assert copy.positions[0].tolist() == [0, 1, 2]
