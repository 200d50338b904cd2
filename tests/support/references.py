"""The comparison of a kernel with its NumPy reference implementation."""

import copy

import numpy as np


def agree(pair, name, *arguments, threaded=True):
    """Call a kernel and its reference on copies; results and arrays must agree, and threads must not matter."""

    def call(module, *workers):
        mine = copy.deepcopy(arguments)
        result = getattr(module, name)(*mine, *workers)
        return [np.asarray(0.0 if result is None else result), *(a for a in mine if isinstance(a, np.ndarray))]

    slack = 300 * np.finfo(arguments[0].dtype).eps
    found, expected = (call(module, *[1] * threaded) for module in pair)
    for ours, theirs in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=slack, atol=slack * max(1, np.abs(theirs).max()))
    if threaded:
        for ours, theirs in zip(found, call(pair[0], 3), strict=True):
            np.testing.assert_array_equal(ours, theirs)


def noise(shape, dtype, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(dtype)
