"""Every compiled kernel against its NumPy reference: ``python -m bench.kernels``.

Calls of the library run with every kernel wrapped. At up to nine of a kernel's large calls, evenly spread, both
implementations are timed in turns on those very arguments, which are put back each time. The table has the means.
"""

import ast
import sys
import tempfile
import warnings
from collections import Counter, defaultdict
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy import sparse

import fastdeblur as fd
from bench.amg import total_variation_matrix
from bench.cases import observe, photograph, shake
from bench.harness import print_table
from bench.timing import once
from fastdeblur import _kernels, solvers

#: These do no arithmetic. They report sizes and addresses, or share among threads what NumPy does as fast on one.
_NOT_TIMED = ("processor", "copying", "lanes", "scratch_size")


def calls():
    """Between them they reach every kernel, at 512 x 512. The slow solvers are cut to a few steps."""
    scene, psf, gaussian = photograph(), shake(), fd.psf.gaussian(2.0)
    noisy, blurred = observe(scene, None, 0.1)[0], observe(scene, psf, 0.01)[0]
    soft = observe(scene, gaussian, 0.01, "reflect")[0]
    counts = np.random.default_rng(0).poisson(200 * blurred.clip(0) + 5).astype(np.float32)
    restore, smoothed = partial(fd.restore, workers=1), fd.TV(beta=0.01)
    denoise, deblur = partial(restore, noisy, None, 0.09), partial(restore, soft, gaussian, 1e-3, max_iter=3)
    yield partial(denoise, refine=True)
    yield partial(restore, blurred, psf, 1e-3)
    yield partial(restore, blurred, psf, 1e-3, boundary="zero", bounds=(0, 1), max_iter=5)
    yield partial(restore, blurred, psf, 1e-3, boundary="reflect", bounds=(0, 1), max_iter=5)
    yield partial(deblur, model="tgv")
    yield partial(deblur, model="fractional", boundary="reflect")
    for model in ("fluorescence", "stars"):
        yield partial(restore, counts, psf, 0.05, model=model, noise="poisson", background=5, max_iter=5)
    yield partial(fd.blur, scene, fd.psf.Field([[gaussian, gaussian**2], [gaussian**3, gaussian]]))
    yield partial(restore, np.dstack([np.rint(255 * noisy).clip(0, 255).astype(np.uint8)] * 3), psf, 0.3, max_iter=2)
    yield partial(fd.estimate_psf, blurred, workers=1)
    yield partial(through_files, noisy)
    yield partial(denoise, model="tv-aniso", solver=solvers.DualClip(), max_iter=30)
    yield partial(denoise, model=smoothed, solver=solvers.LaggedAMG(), max_iter=1)
    yield partial(denoise, solver=solvers.SplitBregman("amg", krylov=2), max_iter=3)
    yield partial(deblur, solver=solvers.SplitBregman("gauss-seidel"))
    yield lambda: solvers.AMG(sparse.csr_array(total_variation_matrix()[::-1])).solve(np.ones(512 * 512), max_iter=2)
    for name in ("cosine-scaled", "product", "diagonal"):
        yield partial(deblur, model=smoothed, solver=solvers.LaggedPCG(name), max_iter=1)
    yield partial(deblur, model=fd.FractionalTV(beta=0.01), solver=solvers.FractionalFGMRES(), max_iter=1)
    curved = partial(restore, weight=0.01, model="curvature", max_iter=2)
    for solver in (solvers.CurvatureMultigrid(), solvers.CurvatureMultigrid("local")):
        yield partial(curved, noisy, solver=solver)
    yield partial(curved, noisy, model=fd.MeanCurvature(power=1), solver=solvers.CurvatureALM())
    for solver in (solvers.CurvatureLBFGS(), solvers.CurvatureGMRES()):
        yield partial(curved, soft, gaussian, solver=solver)


def through_files(image):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("a.png", "a.jpg"):
            fd.io.write(Path(folder, name), image * 255, dtype=np.uint8)
            fd.io.read(Path(folder, name))


def kernel_names():
    """From the stubs, so that none can be left out."""
    for stub in sorted(Path(fd.__file__).parent.glob("_kernels/*.pyi")):
        functions = (node.name for node in ast.parse(stub.read_text()).body if isinstance(node, ast.FunctionDef))
        yield from ((stub.stem, name) for name in functions if not {stub.stem, name} & {*_NOT_TIMED})


def _arrays(values):
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple | list):
            yield from _arrays(value)


def _milliseconds(pair, arguments, options):
    """The median processor time of each function."""
    kept = [(array, array.copy()) for array in _arrays(arguments) if array.flags.writeable]
    times = []
    while len(times) < 3 or (len(times) < 15 and np.sum(times) < 1000):
        times.append([])
        for function in pair:
            times[-1].append(1e3 * once(partial(function, *arguments, **options))[0])
            for array, copy in kept:
                array[...] = copy
    return np.median(times, axis=0)


def _run_with(observe_call):
    """Run all calls, and show each kernel's name, function and arguments to an observer first."""

    def wrapped(name, function, *arguments, **options):
        observe_call(name, function, sum(array.size for array in _arrays(arguments)), arguments, options)
        return function(*arguments, **options)

    with ExitStack() as patches, warnings.catch_warnings(action="ignore"):
        for module, name in kernel_names():
            function = getattr(loaded := _kernels.load(module), name)
            patches.enter_context(patch.object(loaded, name, partial(wrapped, (module, name), function)))
        for call in calls():
            call()


def main():
    sizes, seen, times = defaultdict(list), Counter(), defaultdict(list)

    def measure(name, function, size, arguments, options):
        if size < (least := max(sizes[name]) / 3):
            return
        seen[name] += 1
        if seen[name] in np.linspace(1, sum(other >= least for other in sizes[name]), 9).round():
            reference = getattr(_kernels.load(name[0], "numpy"), name[1])
            times[name].append(_milliseconds((function, reference), arguments, options))

    _run_with(lambda name, _, size, *__: sizes[name].append(size))
    if missed := [".".join(name) for name in kernel_names() if name not in sizes]:
        sys.exit(f"no call reaches {', '.join(missed)}")
    _run_with(measure)
    means = {".".join(name): np.mean(times[name], axis=0) for name in kernel_names()}
    rows = ((f"`{name}`", compiled, reference, reference / compiled) for name, (compiled, reference) in means.items())
    print_table("Kernels, within calls at 512 x 512", ["kernel", "ms", "reference, ms", "ratio"], rows)


if __name__ == "__main__":
    main()
