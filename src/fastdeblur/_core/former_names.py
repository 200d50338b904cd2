"""The former names of modules, which pickles and programs may still hold."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_MOVED = {
    "catalog": "_driver.registry",
    "options": "_driver.options",
    "parallel": "_core.workspace",
    "_driver.parallel": "_core.workspace",
    "problem": "_core.problem",
    "restorer": "api.restorer",
    "result": "_core.result",
    "run": "_core.monitor",
    "solvers.curvature_alm": "solvers.curvature.alm",
    "solvers.curvature_gmres": "solvers.curvature.gmres",
    "solvers.curvature_lbfgs": "solvers.curvature.lbfgs",
    "solvers.curvature_multigrid": "solvers.curvature.multigrid",
    "solvers.dual_clip": "solvers.bregman.dual_clip",
    "solvers.fractional_fgmres": "solvers.lagged.fgmres",
    "solvers.lagged_amg": "solvers.lagged.amg",
    "solvers.lagged_pcg": "solvers.lagged.pcg",
    "solvers.split_bregman": "solvers.bregman.solver",
}


class FormerNames:
    """A finder and loader for `sys.meta_path`, asked only after all others have failed."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "fastdeblur" and rest in _MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module("fastdeblur." + _MOVED[module.__name__.partition(".")[2]])
