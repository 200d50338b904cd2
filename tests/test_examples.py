"""The gallery's scripts run, and draw the pictures that the manual shows."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
SCRIPTS = sorted(ROOT.glob("examples/[a-z]*.py"))
SLOW = ("larger_than_memory", "microscope_stack")


def test_the_gallery_shows_every_script():
    page = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8")
    assert len(SCRIPTS) == page.count("{literalinclude}") > 0
    assert all(f"../examples/{script.name}" in page for script in SCRIPTS)


@pytest.mark.parametrize(
    "script", [script for script in SCRIPTS if script.stem not in SLOW], ids=lambda path: path.stem
)
def test_a_script_draws_its_picture(script, tmp_path):
    pytest.importorskip("matplotlib")
    subprocess.run([sys.executable, "-W", "error::UserWarning", script], cwd=tmp_path, check=True, capture_output=True)
    (drawn,) = tmp_path.iterdir()
    with Image.open(drawn) as new, Image.open(ROOT / "docs" / "images" / "gallery" / drawn.name) as shown:
        assert new.size == shown.size
        # Other versions of Matplotlib move the panels by a pixel or two.
        small = [np.asarray(picture.convert("L").reduce(20), float).ravel() for picture in (new, shown)]
    assert np.corrcoef(small)[0, 1] > 0.95
