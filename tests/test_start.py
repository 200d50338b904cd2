"""What a default call loads. Loading is most of the time that one small file takes: see ``python -m bench.start``."""

import json
import subprocess
import sys

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur import _kernels

pytestmark = pytest.mark.skipif(_kernels.ACTIVE == "numpy", reason="the references are built on SciPy")

CALLS = {
    "denoise": "fd.denoise(np.load('small.npy'))",
    "deblur": "fd.deblur(np.load('small.npy'), fd.psf.gaussian(1))",
    "deblur a shake": "fd.deblur(np.load('small.npy'), fd.psf.motion(5, 30))",
    "denoise a file": "assert main('denoise small.png -o denoised.png'.split()) == 0",
    "deblur a file": "assert main('deblur small.png -o deblurred.png --psf gaussian:1'.split()) == 0",
}
SCRIPT = """
import sys
import numpy as np
before = set(sys.modules)
import fastdeblur as fd
from fastdeblur.cli import main
{call}
import json
print(json.dumps(sorted(set(sys.modules) - before)))
"""

OTHER_METHODS = [
    "fastdeblur.solvers.curvature",
    "fastdeblur.solvers.lagged",
    "fastdeblur.solvers.square_root",
    "fastdeblur.solvers.bregman.dual_clip",
    "fastdeblur.solvers.bregman.stabilized",
    "fastdeblur.preconditioners",
    "fastdeblur.linalg.amg",
    "fastdeblur._estimation.psf",
    "fastdeblur._reference",
]
OTHER_LIBRARIES = ["tqdm", "tifffile", "PIL", "astropy", "zarr", "dask", "matplotlib"]


@pytest.fixture(scope="module", params=CALLS)
def loaded(request, tmp_path_factory):
    """The modules that a call loads in a new process, beyond those of NumPy."""
    folder = tmp_path_factory.mktemp("start")
    image = fd.scenes.add_noise(fd.blur(fd.scenes.shapes(96), fd.psf.gaussian(1)), 0.03)
    pixels = np.clip(40 + 170 * image, 0, 255).astype(np.uint8)
    np.save(folder / "small.npy", pixels)
    fd.io.write(folder / "small.png", pixels)
    script = SCRIPT.format(call=CALLS[request.param])
    run = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, timeout=120)
    assert run.returncode == 0, run.stderr
    modules = set(json.loads(run.stdout.splitlines()[-1]))
    assert "fastdeblur.solvers.bregman.solver" in modules
    return modules


def test_a_default_call_loads_no_other_method_or_format(loaded):
    assert loaded & {*OTHER_METHODS, *OTHER_LIBRARIES} == set()


def test_a_default_call_loads_no_scipy(loaded):
    assert loaded & {"scipy", "importlib.metadata"} == set()


@pytest.mark.parametrize("package", [fd, fd.solvers])
def test_every_name_that_loads_on_first_use_is_there(package):
    for name in package.__all__:
        assert name in dir(package)
        assert getattr(package, name).__name__.rpartition(".")[2] == name
    with pytest.raises(AttributeError, match="no_such_name"):
        _ = package.no_such_name
