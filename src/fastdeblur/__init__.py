"""Fast variational denoising and deblurring.

>>> import fastdeblur as fd
>>> psf = fd.psf.gaussian(2.0)
>>> blurred = fd.scenes.add_noise(fd.blur(fd.scenes.shapes(64), psf), 0.01)
>>> fd.deblur(blurred, psf).shape
(64, 64)
"""

import sys as _sys
from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from fastdeblur._core.former_names import FormerNames as _FormerNames

if TYPE_CHECKING:
    from fastdeblur import io, metrics, psf, scenes, solvers
    from fastdeblur._core.camera import Camera
    from fastdeblur._core.resources import show_config
    from fastdeblur._core.result import ConvergenceWarning, DataWarning, DivergenceError, Result, Step
    from fastdeblur._stacks.preview import Preview
    from fastdeblur._stacks.results import FrameRecord, StackResult
    from fastdeblur.api.estimates import estimate_camera, estimate_noise, estimate_psf
    from fastdeblur.api.forward import blur
    from fastdeblur.api.functions import deblur, denoise, restore
    from fastdeblur.api.restorer import Restorer
    from fastdeblur.api.stacks import StackRestorer, restore_stack
    from fastdeblur.api.tiled import restore_tiled
    from fastdeblur.models.curvature import MeanCurvature
    from fastdeblur.models.fractional import FractionalTV
    from fastdeblur.models.square_root import RootTV, Roughness
    from fastdeblur.models.tgv import TGV
    from fastdeblur.models.tv import TV

__version__ = "0.1.0"

_sys.meta_path.append(_FormerNames())

__all__ = [
    "TGV",
    "TV",
    "Camera",
    "ConvergenceWarning",
    "DataWarning",
    "DivergenceError",
    "FractionalTV",
    "FrameRecord",
    "MeanCurvature",
    "Preview",
    "Restorer",
    "Result",
    "RootTV",
    "Roughness",
    "StackRestorer",
    "StackResult",
    "Step",
    "blur",
    "deblur",
    "denoise",
    "estimate_camera",
    "estimate_noise",
    "estimate_psf",
    "io",
    "metrics",
    "psf",
    "restore",
    "restore_stack",
    "restore_tiled",
    "scenes",
    "show_config",
    "solvers",
]

# Names load on first use, so that the command line starts without SciPy. The rest of __all__ are modules.
_HOMES = {
    "TGV": "models.tgv",
    "TV": "models.tv",
    "Camera": "_core.camera",
    "ConvergenceWarning": "_core.result",
    "DataWarning": "_core.result",
    "DivergenceError": "_core.result",
    "FractionalTV": "models.fractional",
    "FrameRecord": "_stacks.results",
    "MeanCurvature": "models.curvature",
    "Preview": "_stacks.preview",
    "Restorer": "api.restorer",
    "Result": "_core.result",
    "RootTV": "models.square_root",
    "Roughness": "models.square_root",
    "StackRestorer": "api.stacks",
    "StackResult": "_stacks.results",
    "Step": "_core.result",
    "blur": "api.forward",
    "deblur": "api.functions",
    "denoise": "api.functions",
    "estimate_camera": "api.estimates",
    "estimate_noise": "api.estimates",
    "estimate_psf": "api.estimates",
    "restore": "api.functions",
    "restore_stack": "api.stacks",
    "restore_tiled": "api.tiled",
    "show_config": "_core.resources",
}


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'fastdeblur' has no attribute {name!r}")
    module = _import_module(f"fastdeblur.{_HOMES.get(name, name)}")
    globals()[name] = getattr(module, name) if name in _HOMES else module
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
