"""Part of the build: ``translate.py FOLDER [Cython's arguments]`` writes the C of each module into the folder.

One run of Cython for all modules takes less than half as long as one for each. Its output is changed in two ways: see
`leave_wrappers_unoptimised` and `run_loops_on_pool`.
"""

import re
import sys
import tempfile
from pathlib import Path

_WRAPPER = re.compile(r"^(?=static PyObject \*__pyx_(fuse_\w+?__pyx_)?pw_)", re.M)
_PLAIN = """#ifdef __clang__
#define FD_WRAPPER __attribute__((optnone))
#else
#define FD_WRAPPER __attribute__((optimize("O0")))
#endif
"""

#: The first line of the definition of a function whose first parameter is a Range.
_LOOP_BODY = re.compile(
    r"^static (?P<result>[^(\n]*?) ?(?P<name>\w+)\((?P<parameters>(CYTHON_UNUSED )?fd_range __pyx_v_.*)\) \{$", re.M
)
_LOOP = """static void {name}_body({parameters});
struct {name}_arguments {{ {fields}; }};
static void {name}_unpack(fd_range range, void* packed) {{
  struct {name}_arguments* arguments = packed;
  {name}_body({unpacked});
}}
static void {name}({parameters}) {{
  struct {name}_arguments arguments = {{{names}}};
  {whole}.run({whole}, {name}_unpack, &arguments);
}}
static void {name}_body({parameters}) {{"""


def leave_wrappers_unoptimised(code: str) -> str:
    """Optimising the wrappers that parse arguments would take half of the compiler's time and gain nothing."""
    return _PLAIN + _WRAPPER.sub("FD_WRAPPER ", code)


def run_loops_on_pool(code: str) -> str:
    """Make each function whose first parameter is a Range run on the pool of threads, as pool.pxd describes.

    C has no closures. So the function is renamed, and its name goes to one that packs the arguments into a struct and
    gives that to the pool, with a third function that unpacks them.
    """
    return _LOOP_BODY.sub(_loop, code)


def _loop(definition: re.Match[str]) -> str:
    name = definition["name"]
    if definition["result"].split()[-1] != "void":
        raise SystemExit(f"{name} takes a Range first, so it runs on several threads and cannot return a value")
    parameters = definition["parameters"].replace("CYTHON_UNUSED ", "")
    if "(" in parameters:
        raise SystemExit(f"{name} takes a Range first, so a function or array pointer that it takes needs a ctypedef")
    names = re.findall(r"\b__pyx_v_\w+", parameters)
    unpacked = ["range", *(f"arguments->{each}" for each in names[1:])]
    return _LOOP.format(
        name=name,
        parameters=definition["parameters"],
        fields=parameters.replace(",", ";"),
        names=", ".join(names),
        whole=names[0],
        unpacked=", ".join(unpacked),
    )


def main() -> None:
    from Cython.Compiler.Main import main as cython

    folder = Path(sys.argv[1])
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        sys.argv[1:2] = "-o", scratch
        cython(command_line=1)
        for source in Path(scratch).glob("*.c"):
            code = source.read_text(encoding="utf-8").replace(Path(scratch).name, ".")
            code = run_loops_on_pool(leave_wrappers_unoptimised(code))
            target = folder / source.name
            if not target.exists() or target.read_text(encoding="utf-8") != code:  # else it need not be compiled again
                target.write_text(code, encoding="utf-8")


if __name__ == "__main__":
    main()
