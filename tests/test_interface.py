"""The public names, signatures and flags are those recorded in ``interface.txt``.

After an intended change: ``python tests/test_interface.py > tests/interface.txt``.
"""

import argparse
import dataclasses
import inspect
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import fastdeblur as fd
from fastdeblur._driver.options import Options
from fastdeblur.cli.arguments import parser


def signature(function):
    found = inspect.signature(function)
    parameters = [parameter.replace(annotation=parameter.empty) for parameter in found.parameters.values()]
    return inspect.Signature(parameters)


def names(module):
    for name in sorted(module.__all__):
        value, path = getattr(module, name), f"{module.__name__}.{name}"
        if inspect.ismodule(value):
            yield from names(value)
        elif inspect.isclass(value) and issubclass(value, BaseException):
            yield f"{path} < {value.__base__.__name__}"
        elif inspect.isclass(value) and not dataclasses.is_dataclass(value):
            yield f"class {path}"
            for method, function in sorted(vars(value).items()):
                if inspect.isfunction(function) and (method[0] != "_" or method in ("__init__", "__call__")):
                    yield f"{path}.{method}{signature(function)}"
        else:
            yield f"{path}{signature(value)}" if callable(value) else path


def flags(command):
    for action in command._actions:
        if isinstance(action, argparse._SubParsersAction):
            for subcommand in action.choices.values():
                yield from flags(subcommand)
        elif action.default is not argparse.SUPPRESS or "--version" in action.option_strings:
            words = [command.prog, "/".join(action.option_strings) or action.dest]
            words += ["|".join(action.choices)] if action.choices else []
            words += ["(required)"] if action.required else [] if action.nargs == 0 else [f"= {action.default!r}"]
            yield " ".join(words)


def interface():
    return [*names(fd), *flags(parser())]


def test_the_interface_is_the_recorded_one():
    assert interface() == Path(__file__).with_name("interface.txt").read_text(encoding="utf-8").splitlines()


def test_every_entry_point_takes_the_declared_options():
    def options(function):
        return [(p.name, p.default) for p in signature(function).parameters.values() if p.name not in own]

    own = {"image", "source", "psf", "out", "memory", "overlap"}
    declared = [(field.name, "tv" if field.name == "model" else field.default) for field in dataclasses.fields(Options)]
    for function in (fd.restore, fd.denoise, fd.deblur, fd.Restorer, fd.restore_tiled):
        assert options(function) == declared, function
    flagged = vars(parser().parse_args(["deblur", "in", "-o", "out", "--psf", "disk:1"]))
    assert {name for name, _ in declared} - set(flagged) == {"callback"}


def public_callables(module):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from public_callables(value)
        elif callable(value) and not (inspect.isclass(value) and issubclass(value, BaseException)):
            yield value


@pytest.mark.parametrize("public", list(public_callables(fd)), ids=lambda public: public.__name__)
def test_a_docstring_has_each_parameter_with_its_type_and_an_example(public):
    text = inspect.getdoc(public)
    documented = {name for names in re.findall(r"^(\w+(?:, \w+)*) : \S", text, re.M) for name in names.split(", ")}
    parameters = [] if public is fd.io.Image else inspect.signature(public).parameters.values()
    assert {p.name for p in parameters if p.name[0] != "_" and p.kind != p.VAR_KEYWORD} <= documented
    assert ">>> " in text


def test_pickles_of_the_first_release_still_load():
    restorer, result = pickle.loads(Path(__file__).with_name("first_release.pickle").read_bytes())
    assert result.mask is None
    np.testing.assert_allclose(restorer([0.0, 0.0, 1.0, 1.0]).image, result.image, atol=1e-3)
    np.testing.assert_allclose(result.image, [0.1, 0.1, 0.9, 0.9], atol=1e-3)


if __name__ == "__main__":
    print("\n".join(interface()))
