"""The comparison of a kernel with its NumPy reference implementation."""

import copy

import numpy as np


def agree(pair, name, *arguments, threaded=True):
    """Call a kernel and its reference on copies; results and arrays must agree, and threads must not matter."""

    def outcome(module, workers):
        mine = copy.deepcopy(arguments)
        result = getattr(module, name)(*mine, *[workers] * threaded)
        return [0.0 if result is None else result, *(a for a in mine if isinstance(a, np.ndarray))]

    same_outcome(outcome, *pair, dtype=arguments[0].dtype)


def same_outcome(outcome, compiled, reference, dtype=None, roundings=300):
    """The same for any function from a module and a number of threads to some results."""
    found = outcome(compiled, 1)
    slack = roundings * np.finfo(dtype or found[0].dtype).eps
    for ours, theirs in zip(found, outcome(reference, 1), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=slack, atol=slack * max(1, np.abs(theirs).max()))
    for ours, theirs in zip(found, outcome(compiled, 3), strict=True):
        np.testing.assert_array_equal(ours, theirs)


def noise(shape, dtype, seed=0):
    return np.random.default_rng(seed).standard_normal(shape).astype(dtype)
