"""Part of the build: ``translate.py FOLDER [Cython's arguments]`` writes the C of each module into the folder.

One run of Cython for all modules takes less than half as long as one for each. Optimising the wrappers that parse the
kernels' arguments would take half of the compiler's time and gain nothing, so they are marked to be left as they are.
"""

import re
import sys
import tempfile
from pathlib import Path

from Cython.Compiler.Main import main

_WRAPPER = re.compile(r"^(?=static PyObject \*__pyx_(fuse_\w+?__pyx_)?pw_)", re.M)
_PLAIN = """#ifdef __clang__
#define FD_WRAPPER __attribute__((optnone))
#else
#define FD_WRAPPER __attribute__((optimize("O0")))
#endif
"""

if __name__ == "__main__":
    folder = Path(sys.argv[1])
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        sys.argv[1:2] = "-o", scratch
        main(command_line=1)
        for source in Path(scratch).glob("*.c"):
            code = _PLAIN + re.sub(_WRAPPER, "FD_WRAPPER ", source.read_text(encoding="utf-8"))
            code, target = code.replace(Path(scratch).name, "."), folder / source.name
            if not target.exists() or target.read_text(encoding="utf-8") != code:  # else it need not be compiled again
                target.write_text(code, encoding="utf-8")
