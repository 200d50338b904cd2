"""The bytes that the loop by transforms allocates, array by array.

Tiles are cut to fit this estimate, and the tiling must not depend on the machine. So each array is counted with the
padding of the widest vectors, and the scratch memory with the most threads that an image of this size can get.
"""

import math

from fastdeblur._core.problem import Problem
from fastdeblur.operators.fft_plan import fast_size, radices_of
from fastdeblur.operators.transforms import three_axes
from fastdeblur.solvers.bregman.layout import Layout, extended_shape
from fastdeblur.solvers.bregman.stopping import SLOPE_SAMPLES

#: The bytes of the widest vector (AVX-512), and of a cache line.
_VECTOR = 64
#: Each thread gets at least this many pixels, as in `resources.threads_for`.
_PIXELS_A_THREAD = 24_000
#: Scratch memory is counted for at most this many threads. Each further one takes the room of about 100 rows.
_MOST_THREADS = 16
#: The Python objects of a solve, with the history of several hundred steps.
OBJECTS = 160_000


def most_threads(problem: Problem) -> int:
    """The threads for which scratch memory is counted."""
    return max(1, min(problem.data.size // _PIXELS_A_THREAD, _MOST_THREADS))


def by_transforms(problem: Problem, layout: Layout, itemsize: int, krylov: int) -> int:
    """The peak of a solve in numbers of this size, with this depth of Krylov extrapolation."""
    system = _fourier_system if layout.periodic else _cosine_system
    state = _split_variables(problem, layout, itemsize)
    past_states = (krylov + 1) * state if krylov else 0
    held = system(problem, layout, itemsize) + state + past_states + _scratch(problem, layout, itemsize)
    return OBJECTS + held + _temporaries(problem, layout, itemsize)


def _fourier_system(problem: Problem, layout: Layout, itemsize: int) -> int:
    channels = len(problem.data)
    images = channels * (layout.fields + layout.splits_blur)
    spectra = images
    if problem.psf is not None:
        spectra += 1  # the PSF's
        spectra += 0 if layout.splits_blur else channels  # the data's
    return images * _padded_image(layout.grid, itemsize) + spectra * _spectrum(layout.grid, itemsize)


def _cosine_system(problem: Problem, layout: Layout, itemsize: int) -> int:
    channels = len(problem.data)
    padded, plain = _padded_image(layout.grid, itemsize), math.prod(layout.grid) * itemsize
    total = channels * (layout.fields * padded + plain)  # the fields, and a copy of u
    if problem.psf is not None:
        total += channels * padded + plain  # the target for K u, and the PSF's eigenvalues
    if layout.linearises_blur:
        blur_grid = fast_size(extended_shape(problem))
        total += 2 * problem.data.size * itemsize  # K u of this step and of the last
        total += _padded_image(blur_grid, itemsize) + 2 * _spectrum(blur_grid, itemsize)
    if layout.splitting.has_zero_stencil:
        total += channels * layout.fields * plain  # the fields of the last step
    return total


def _split_variables(problem: Problem, layout: Layout, itemsize: int) -> int:
    *rows, width = layout.grid
    padded_width = _rounded_up(width, 16)
    total = _components(layout) * math.prod(rows) * padded_width
    if layout.splits_blur:
        total += 2 * math.prod(layout.grid)  # the variable and its Bregman variable
    if layout.splits_image:
        total += 3 * math.prod(layout.grid)  # and its target
    return len(problem.data) * total * itemsize


def _scratch(problem: Problem, layout: Layout, itemsize: int) -> int:
    """The tables, and the memory in which the threads work."""
    channels, threads = len(problem.data), most_threads(problem)
    depth, height, width = three_axes(layout.grid)
    longest = max(layout.grid)

    # Each band of the shrinkage holds three slabs of every component.
    slabs, rows_a_slab = max(depth, height), min(depth, height)
    bands = 1 if threads == 1 else max(1, min(4 * threads, slabs // 16))
    rows_a_band = 1 + min(slabs, 3) * rows_a_slab * _components(layout) * channels
    total = bands * rows_a_band * (width * itemsize + 3 * _VECTOR)

    # A thread transforms one line in each lane of a vector, and fits the margins in the same way.
    lines = 4 * (longest + 32) if depth * height > 1 else 0
    if layout.fits_margins:
        lines += 4 * max(n + 1 + 5 * (n - frame) for n, frame in zip(layout.grid, problem.shape, strict=True))
    transforms = 1 + layout.linearises_blur
    total += threads * transforms * lines * _VECTOR

    total += 4 * 8 * depth * height * channels * (layout.splits_blur + layout.splits_image)  # the sums of each row
    total += transforms * 300 * longest  # twiddle factors and eigenvalues
    if layout.fits_margins:
        total += 400 * longest + 32 * depth * height  # the waves of the bands, and the pairs of rows
    if layout.ties_margins:
        # A reflecting margin is tied to as many pixels of the frame, and their tables are made by sorting.
        margins = math.prod(extended_shape(problem)) - math.prod(problem.shape)
        total += (1 + (problem.boundary == "reflect")) * margins * (128 + channels * itemsize)
    return total


def _temporaries(problem: Problem, layout: Layout, itemsize: int) -> int:
    """The most that one step or the end of the run allocates for a while."""
    image = len(problem.data) * math.prod(layout.grid) * itemsize
    axes = len(layout.grid)
    images = 2  # the result and its surroundings; or the defect of the duality gap
    if problem.bounds is not None or layout.ties_margins:
        images = 6 if problem.noise == "poisson" else 3  # a feasible u, and its data term
        if layout.splitting.derivative is not None:
            images = max(images, 2 + 2 * axes)  # and its derivative
    if layout.splitting.has_zero_stencil:
        images = max(images, 7 + 2 * axes)  # FFTs of twice the length
    if _falls_back_on_scipy(layout):
        images += 3 * (layout.fields + layout.splits_blur)  # it transforms copies
    if itemsize > problem.data.itemsize:
        images += 1 + (problem.noise == "poisson")  # the data and the background in float64
    if problem.psf is None:
        return images * image
    slopes = min(math.prod(problem.shape), 2**axes * SLOPE_SAMPLES)  # the test for flat regions sorts them in float64
    return max(images * image, 4 * 8 * slopes)


def _components(layout: Layout) -> int:
    return sum(len(norm.components) for norm in layout.splitting.norms)


def _falls_back_on_scipy(layout: Layout) -> bool:
    """Whether the grid is a single row, or has a side that the compiled transforms do not take."""
    return max(layout.grid) == math.prod(layout.grid) or any(radices_of(n) is None for n in layout.grid)


def _padded_image(grid: tuple[int, ...], itemsize: int) -> int:
    """The bytes of one of `transforms.padded_images`."""
    depth, height, width = three_axes(grid)
    row = _rounded_up(width * itemsize, 2 * _VECTOR) + _VECTOR
    return depth * (height + (depth > 1)) * row


def _spectrum(grid: tuple[int, ...], itemsize: int) -> int:
    """The bytes of one of `FFTBuffer.new_spectra`."""
    depth, height, width = three_axes(grid)
    lanes = _VECTOR // itemsize
    lines = 1 if depth * height == 1 else _rounded_up(depth * height, 2 * lanes) + 1
    return lines * 2 * _rounded_up(width // 2 + 1, lanes) * itemsize


def _rounded_up(n: int, multiple: int) -> int:
    return -(-n // multiple) * multiple
