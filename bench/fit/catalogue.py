"""The studies of all modules in this folder."""

import pkgutil
from importlib import import_module

import bench.fit
from bench.fit.study import Study


def all_studies() -> dict[str, Study]:
    names = (found.name for found in pkgutil.iter_modules(bench.fit.__path__) if found.name != "__main__")
    modules = (import_module(f"bench.fit.{name}") for name in names)
    return {study.name: study for module in modules for study in getattr(module, "STUDIES", ())}
