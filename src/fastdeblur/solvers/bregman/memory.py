"""The bytes that each of the loops allocates, array by array.

Tiles are cut to fit this estimate, and the tiling must not depend on the machine. So each array is counted with the
padding of the widest vectors, and the scratch memory with the most threads that an image of this size can get.
"""

import math

from fastdeblur._core.problem import Problem
from fastdeblur.models.splitting import Splitting
from fastdeblur.operators.fft_plan import fast_size, radices_of
from fastdeblur.operators.transforms import three_axes
from fastdeblur.solvers.bregman.layout import Layout, extended_shape
from fastdeblur.solvers.bregman.margins import scratch_vectors
from fastdeblur.solvers.bregman.regulariser_split import ROW_MULTIPLE
from fastdeblur.solvers.bregman.stopping import SLOPE_SAMPLES
from fastdeblur.solvers.bregman.sweep_grid import SweepGrid

#: The bytes of the widest vector (AVX-512), and of a cache line.
_VECTOR = 64
#: Each thread gets at least this many pixels, as in `resources.threads_for`.
_PIXELS_A_THREAD = 24_000
#: Scratch memory is counted for at most this many threads. Each further one takes the room of about 100 rows.
_MOST_THREADS = 16
#: The Python objects of a solve, with the history of several hundred steps.
_OBJECTS = 160_000
#: The bytes of the tables for each pixel of the longest side: those of a transform, and those of fitted margins.
_TRANSFORM_TABLES, _MARGIN_TABLES = 300, 400
#: The bytes for each tied pixel while its tables are sorted.
_TIE_TABLES = 128
#: The float64 arrays of a stabilized solve's matrix: its triangles, or all the levels of its hierarchy.
_TRIANGLE_ARRAYS, _HIERARCHY_ARRAYS = 30, 90


def _most_threads(problem: Problem) -> int:
    """The threads for which scratch memory is counted."""
    return max(1, min(problem.data.size // _PIXELS_A_THREAD, _MOST_THREADS))


def by_sweeps(problem: Problem) -> int:
    """The peak of the primal-dual denoiser."""
    grids = [SweepGrid(problem, workers) for workers in range(1, _most_threads(problem) + 1)]
    windows = max(grid.scratch_size(steps, False) for grid in grids for steps in (1, grid.steps_a_pass))
    windows = max(windows, grids[0].largest_single_pass)
    images = 1 + grids[0].directions  # u and the dual field
    if problem.noise == "poisson":
        images += 2  # the scale of the steps, and the background
    if problem.precision is not None:
        images += 1  # the scale of the steps
    if grids[0].row_axis is not None:
        images += 2 if problem.plain else 5  # transposed copies
    return _OBJECTS + images * problem.data.nbytes + windows


def stabilized(problem: Problem, splitting: Splitting, multigrid: bool, krylov: int) -> int:
    """The peak of the stabilized loop, which works in float64. The channels share its matrix."""
    blur_grid = fast_size(extended_shape(problem))
    blur = _padded_image(blur_grid, 8) + 2 * _spectrum(blur_grid, 8)
    state = 1 + _components(splitting)  # u, and d + b
    past_states = (krylov + 1) * state if krylov else 0
    working = 5  # the data, the right side, the misfit of this step and of the last, and the gradient
    matrix = _HIERARCHY_ARRAYS if multigrid else _TRIANGLE_ARRAYS
    images = len(problem.data) * (state + past_states + working) + matrix
    return _OBJECTS + images * 8 * math.prod(extended_shape(problem)) + blur


def by_transforms(problem: Problem, layout: Layout, itemsize: int, krylov: int) -> int:
    """The peak of a solve in numbers of this size, with this depth of Krylov extrapolation."""
    system = _fourier_system if layout.periodic else _cosine_system
    state = _split_variables(problem, layout, itemsize)
    past_states = (krylov + 1) * state if krylov else 0
    held = system(problem, layout, itemsize) + state + past_states + _scratch(problem, layout, itemsize)
    return _OBJECTS + held + _temporaries(problem, layout, itemsize)


def begun_wrapped(problem: Problem, first: Layout, exact: Layout, itemsize: int) -> int:
    """The peak of the loops of `wrapped`. Each is in memory with the progress that one hands to the other."""
    progress = _split_variables(problem, first, itemsize) + len(problem.data) * math.prod(first.grid) * itemsize
    return progress + max(by_transforms(problem, layout, itemsize, krylov=0) for layout in (first, exact))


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
    padded_width = _rounded_up(width, ROW_MULTIPLE)
    total = _components(layout.splitting) * math.prod(rows) * padded_width
    if layout.splits_blur:
        total += 2 * math.prod(layout.grid)  # the variable and its Bregman variable
    if layout.splits_image:
        total += 3 * math.prod(layout.grid)  # and its target
    return len(problem.data) * total * itemsize


def _scratch(problem: Problem, layout: Layout, itemsize: int) -> int:
    """The tables, and the memory in which the threads work."""
    channels, threads = len(problem.data), _most_threads(problem)
    depth, height, width = three_axes(layout.grid)
    longest = max(layout.grid)

    # Each band of the shrinkage holds three slabs of every component.
    slabs, rows_a_slab = max(depth, height), min(depth, height)
    bands = 1 if threads == 1 else max(1, min(4 * threads, slabs // 16))
    rows_a_band = 1 + min(slabs, 3) * rows_a_slab * _components(layout.splitting) * channels
    total = bands * rows_a_band * (width * itemsize + 3 * _VECTOR)

    # A thread transforms one line in each lane of a vector, and fits the margins in the same way.
    lines = 4 * (longest + 32) if depth * height > 1 else 0
    if layout.fits_margins:
        lines += scratch_vectors(problem.shape, layout.grid)
    transforms = 1 + layout.linearises_blur
    total += threads * transforms * lines * _VECTOR

    total += 4 * 8 * depth * height * channels * (layout.splits_blur + layout.splits_image)  # the sums of each row
    total += transforms * _TRANSFORM_TABLES * longest  # twiddle factors and eigenvalues
    if layout.fits_margins:
        total += _MARGIN_TABLES * longest + 4 * 8 * depth * height  # with the pairs of rows
    if layout.ties_margins:
        # A reflecting margin is tied to as many pixels of the frame.
        margins = math.prod(extended_shape(problem)) - math.prod(problem.shape)
        total += (1 + (problem.boundary == "reflect")) * margins * (_TIE_TABLES + channels * itemsize)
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


def _components(splitting: Splitting) -> int:
    return sum(len(norm.components) for norm in splitting.norms)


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
