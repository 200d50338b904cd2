"""What the benchmarks of the papers share."""

import sys
import warnings
from collections.abc import Callable, Iterable

from skimage import data

import fastdeblur as fd
from bench.harness import print_table

#: A statement, the figure that was measured for it, and whether it holds.
Claim = tuple[str, object, bool]


def camera(size=512):
    """scikit-image's camera, block-averaged to this side, from 0 to 1."""
    return data.camera().reshape(size, 512 // size, size, 512 // size).mean(axis=(1, 3)) / 255


def run_parts(*parts: Callable[[], Iterable[Claim] | None]) -> None:
    """Run the parts named on the command line, or all; print their claims; and exit with 1 if any fails."""
    named = {part.__name__: part for part in parts}
    if not set(sys.argv[1:]) <= set(named):
        sys.exit(f"name any of these parts, or none for all: {', '.join(named)}")
    warnings.simplefilter("ignore", fd.ConvergenceWarning)
    warnings.simplefilter("ignore", fd.DataWarning)
    claims = [claim for name in sys.argv[1:] or named for claim in named[name]() or ()]
    if claims:
        rows = ((claim, figure, "holds" if holds else "FAILS") for claim, figure, holds in claims)
        print_table("Claims", ["claim", "measured", "verdict"], rows)
    sys.exit(not all(holds for _, _, holds in claims))
