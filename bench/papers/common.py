"""What the benchmarks of the papers share."""

import io
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout
from functools import wraps
from pathlib import Path

from PIL import Image
from skimage import data

import fastdeblur as fd
from bench.harness import print_table

REPRODUCTIONS = Path(__file__).resolve().parents[2] / "docs" / "reproductions"

#: A statement, the figure that was measured for it, and whether it holds.
Claim = tuple[str, object, bool]


def block_averaged(image, side):
    """A square image, reduced to a side that divides its own."""
    return image.reshape(side, len(image) // side, side, -1).mean(axis=(1, 3))


def camera(size=512):
    """scikit-image's camera, block-averaged to this side, from 0 to 1."""
    return block_averaged(data.camera(), size) / 255


def run_parts(*parts: Callable[[], Iterable[Claim] | None]) -> None:
    """Run the parts named on the command line, or all; print their claims; and exit with 1 if any fails."""
    named = {part.__name__: part for part in parts}
    if not set(sys.argv[1:]) <= set(named):
        sys.exit(f"name any of these parts, or none for all: {', '.join(named)}")
    warnings.simplefilter("ignore", fd.ConvergenceWarning)
    warnings.simplefilter("ignore", fd.DataWarning)
    claims = [claim for name in sys.argv[1:] or named for claim in named[name]() or ()]
    if claims:
        _print_claims(claims)
    sys.exit(not all(holds for _, _, holds in claims))


def regenerate(page: str, *parts: Callable[[], Iterable[Claim] | None]) -> None:
    """`run_parts`, with all that each part prints written into a page of ``docs/reproductions``.

    It replaces the lines between ``<!-- name -->`` and ``<!-- end -->``, with ``name`` the part's, and ends with the
    part's claims. A part that prints nothing, as one that is skipped does, leaves the page as it was.
    """
    path = REPRODUCTIONS / f"{page}.md"

    def recorded(part: Callable[[], Iterable[Claim] | None]) -> Callable[[], list[Claim]]:
        block = re.compile(rf"(?<=^<!-- {part.__name__} -->\n).*?(?=^<!-- end -->$)", re.M | re.S)
        if not block.search(path.read_text(encoding="utf-8")):
            sys.exit(f"{path} has no block for {part.__name__}")

        @wraps(part)
        def run() -> list[Claim]:
            with redirect_stdout(io.StringIO()) as printed:
                claims = list(part() or ())
                if claims:
                    _print_claims(claims)
            print(printed.getvalue(), flush=True)
            text = re.sub(r"^### (.*)", r"**\1**", printed.getvalue().replace("### Claims\n\n", ""), flags=re.M)
            if text:
                path.write_text(block.sub(lambda _: f"{text}\n", path.read_text(encoding="utf-8"), 1), encoding="utf-8")
            return claims

        return run

    run_parts(*map(recorded, parts))


@contextmanager
def figure(name: str, caption: str, rows: int = 1, columns: int = 1, size: tuple[float, float] = (9, 3.5)) -> Iterator:
    """Matplotlib's axes, of which a picture is saved beside the pages. Its link is printed."""
    from matplotlib.figure import Figure

    drawing = Figure(size, layout="constrained")
    yield drawing.subplots(rows, columns)
    drawing.savefig(file := io.BytesIO(), format="png", dpi=100)
    (REPRODUCTIONS / "images").mkdir(exist_ok=True)
    Image.open(file).convert("RGB").quantize(256).save(REPRODUCTIONS / "images" / f"{name}.png", optimize=True)
    print(f"\n![{caption}](images/{name}.png)")


def _print_claims(claims: Iterable[Claim]) -> None:
    rows = ((claim, measured, "holds" if holds else "FAILS") for claim, measured, holds in claims)
    print_table("Claims", ["claim", "measured", "verdict"], rows)
