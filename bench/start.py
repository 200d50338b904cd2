"""One small image in a new process, over importing NumPy: ``python -m bench.start``.

An editable install rebuilds at each import, so measure with a wheel.
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import fastdeblur as fd
from bench.cases import observe, photograph
from bench.harness import print_table
from bench.papers.common import run_parts
from bench.timing import rounds_of

SIDE, TARGET = 128, 3.5
_FILES = "small.png -o out.png --overwrite"
_PREAMBLE = "import numpy as np, fastdeblur as fd; image = np.load('small.npy')"
#: Python's arguments for each job.
JOBS = {
    "fastdeblur --help": ["-m", "fastdeblur", "--help"],
    "fastdeblur denoise": f"-m fastdeblur denoise {_FILES}".split(),
    "fastdeblur deblur": f"-m fastdeblur deblur {_FILES} --psf gaussian:1".split(),
    "fd.denoise": ["-c", f"{_PREAMBLE}; fd.denoise(image)"],
    "fd.deblur": ["-c", f"{_PREAMBLE}; fd.deblur(image, fd.psf.gaussian(1))"],
}


def _write_image(folder):
    scene = photograph()[100 : 100 + SIDE, 200 : 200 + SIDE]
    observed, _ = observe(scene, fd.psf.gaussian(1), 0.02, "reflect")
    pixels = np.rint(255 * observed).clip(0, 255).astype(np.uint8)
    np.save(Path(folder, "small.npy"), pixels)
    fd.io.write(Path(folder, "small.png"), pixels)


def start():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        _write_image(folder)

        def python(*arguments):
            return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, check=True)

        for name, arguments in JOBS.items():
            calls = partial(python, *arguments), partial(python, "-c", "import numpy")
            ours, numpy = rounds_of(*calls, rounds=11, clock=time.perf_counter).T
            ratio = float(np.median(ours / numpy))
            loads_scipy = "scipy" in python("-X", "importtime", *arguments).stderr
            rows.append([name, 1e3 * np.median(ours), ratio, "yes" if loads_scipy else "no"])
            yield f"A new process, {name}: at most {TARGET} times importing NumPy", ratio, ratio <= TARGET
    print_table(f"A new process, for an image of {SIDE} x {SIDE}", ["job", "ms", "over NumPy", "loads SciPy"], rows)


if __name__ == "__main__":
    run_parts(start)
