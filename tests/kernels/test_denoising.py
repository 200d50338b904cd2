"""The fused denoiser against its NumPy reference implementation."""

import numpy as np
import pytest

WIDTHS = (1, 2, 7, 8, 9, 16, 17, 33, 64, 127, 150, 256, 301, 530)
CASES = [((1, 40, 1, width), (1.0, 1.0, 0.0)) for width in WIDTHS] + [
    ((1, 1, 1, 50), (1.0, 0.0, 0.0)),
    ((1, 2, 1, 50), (1.0, 1.0, 0.0)),
    ((1, 5, 1, 50), (1.0, 1.0, 0.0)),
    ((1, 75, 1, 21), (1.0, 0.5, 0.0)),
    ((3, 61, 1, 37), (1.0, 1.0, 0.0)),
    ((1, 50, 5, 19), (0.4, 1.0, 0.7)),
    ((1, 33, 4, 32), (1.0, 1.0, 1.0)),
    ((2, 7, 6, 16), (1.0, 1.0, 1.0)),
]
SCHEDULE = np.array([[1.0, 1.0, 0.2, 0.2, 0], [1.3, 0.3, 0.25, 0.15, 0], [1.6, 0.5, 0.2, 0.18, 0]])


TERMS = ("plain", "box", "mask", "counts", "masked counts", "scaled", "masked scaled")


def data_term(name, shape, dtype):
    """The data, and the last arguments of `sweep`."""
    rng = np.random.default_rng(0)
    f, term = rng.random(shape).astype(dtype), {} if name == "plain" else {"box": (0.1, 0.8)}
    if "mask" in name:
        term["mask"] = (rng.random(shape) > 0.3).view(np.uint8)
    if "counts" in name:
        f *= f > 0.2
        term["scale"] = np.broadcast_to((0.2 + rng.random(shape[1:])).astype(dtype), shape)
        term["background"] = (0.2 * rng.random(shape)).astype(dtype)
    if "scaled" in name:
        term["scale"] = np.broadcast_to((0.2 + rng.random(shape[1:])).astype(dtype), shape)
    if name == "counts":
        term |= {"box": (0.0, 1.0), "background": np.broadcast_to(np.zeros(shape[-1], dtype), shape)}
    return f, term


def swept(module, f, per_length, isotropic, workers, schedule=SCHEDULE, **term):
    u = np.full_like(f, np.nan)
    p = np.full((3 if f.shape[2] > 1 else 2, *f.shape), np.nan, f.dtype)
    room = module.scratch_size(
        f.shape, len(p), f.itemsize, len(SCHEDULE), False, workers, "box" in term, "background" in term, "scale" in term
    )
    scratch = np.full(room, 255, np.uint8)
    sums = [
        module.sweep(f, u, p, per_length, isotropic, 0.1, schedule, fresh, measure, scratch, workers, **term)
        for fresh, measure in ((True, True), (False, False), (False, True))
    ]
    return u, p, sums


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("isotropic", [True, False])
@pytest.mark.parametrize("name", TERMS)
def test_sweep(kernel_pairs, dtype, isotropic, name):
    compiled, reference = kernel_pairs("denoising")
    slack = 200 * np.finfo(dtype).eps
    for shape, per_length in CASES:
        f, term = data_term(name, shape, dtype)
        found = swept(compiled, f, per_length, isotropic, 1, **term)
        for ours, theirs in zip(found, swept(reference, f, per_length, isotropic, 1, **term), strict=True):
            np.testing.assert_allclose(ours, theirs, rtol=slack, atol=slack, err_msg=str(shape))
        for workers in (2, 3):
            for ours, theirs in zip(found, swept(compiled, f, per_length, isotropic, workers, **term), strict=True):
                np.testing.assert_array_equal(ours, theirs)


def test_rough_steps_stray_little_and_an_exact_one_makes_p_feasible(kernel_pairs):
    f, schedule = np.random.default_rng(0).random((1, 60, 1, 70), np.float32), SCHEDULE.copy()
    schedule[:-1, -1] = 1
    (u, p, _), (exact, *_) = (
        swept(module, f, (1.0, 1.0, 0.0), True, 1, schedule) for module in kernel_pairs("denoising")
    )
    np.testing.assert_allclose(u, exact, atol=4e-4 * 0.1 * 4)
    assert np.hypot(*p.astype(float)).max() <= 1 + 1e-6


@pytest.mark.parametrize(("given", "dtype"), [("u1", "f4"), ("i2", "f4"), ("u2", "f8"), ("f4", "f4"), ("f8", "f8")])
@pytest.mark.parametrize("workers", [1, 3])
def test_a_pass_from_interleaved_pixels_without_p_has_the_bits_of_a_stored_one(kernel_pairs, given, dtype, workers):
    for module in kernel_pairs("denoising"):
        for (channels, *space), per_length in CASES:
            pixels = np.moveaxis(np.random.default_rng(0).integers(3, 200, (*space, channels)).astype(given), -1, 0)
            shift, factor = np.array([-3, 1 / 197], dtype)
            f = np.ascontiguousarray((pixels.astype(dtype) + shift) * factor)
            u, p = np.empty_like(f), np.empty((2 + (f.shape[2] > 1), *f.shape), dtype)
            scratch = np.empty(module.scratch_size(f.shape, len(p), f.itemsize, len(SCHEDULE), True, workers), "u1")
            arguments = per_length, True, 0.1, SCHEDULE, True, True, scratch, workers

            interleaved = np.moveaxis(np.full((*space, channels), np.nan, dtype), -1, 0)
            sums = module.sweep(pixels, interleaved, None, *arguments, units=(-3, 1 / 197))
            assert sums == pytest.approx(module.sweep(f, u, p, *arguments), rel=1e-12)
            np.testing.assert_array_equal(interleaved, u)
