"""The ``fastdeblur`` command."""

import gc
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from types import ModuleType

from fastdeblur._core.wording import speaking
from fastdeblur.cli.arguments import parsed
from fastdeblur.cli.messages import Flags, explained, printable

_MODULES = {"demo": "demo", "psf": "psf_file"}


def _import_for_good(name: str) -> ModuleType:
    """Import a module, and keep the cycle collector from searching what is loaded, now and as the process ends.

    Those searches free nothing, and take a tenth of the time of one small file.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        return import_module(name)
    finally:
        gc.freeze()
        if was_enabled:
            gc.enable()


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 0 for success, 1 if some file failed, 2 if nothing was begun, 130 for Ctrl-C."""
    args = parsed(argv)
    try:
        # Only now is NumPy loaded, so that --help and usage errors come at once.
        name = f"fastdeblur.cli.{_MODULES.get(args.command, 'batch')}"
        owns_process = argv is None
        module = _import_for_good(name) if owns_process else import_module(name)
        with speaking(Flags()):
            return module.run(args)
    except BrokenPipeError:  # the reader of our output has left; Python must not flush to it at exit
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (ValueError, OSError, MemoryError) as error:
        print(f"fastdeblur: error: {printable(explained(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("fastdeblur: interrupted; finished files are kept, and --skip-existing resumes", file=sys.stderr)
        return 130
