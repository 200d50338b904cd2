"""The bar of ``progress=True``, at each entry point."""

import re
from functools import partial

import dask.array as da
import numpy as np
import pytest
import tqdm
from numpy.testing import assert_array_equal

import fastdeblur as fd
from fastdeblur.cli import main
from support.counts import cells

CASE = cells((96, 96))
IMAGE, PSF = CASE["counts"], CASE["psf"]


@pytest.fixture
def percentages(monkeypatch, capsys):
    """What the bars have shown so far, with no update left out."""
    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, mininterval=0))

    def shown():
        printed = capsys.readouterr()
        assert not printed.out
        return [int(number) for number in re.findall(r"(\d+)%\|", printed.err)]

    return shown


@pytest.mark.parametrize(
    "call",
    [
        partial(fd.denoise, IMAGE, model="tgv"),
        partial(fd.deblur, IMAGE, PSF),
        partial(fd.deblur, np.stack([IMAGE] * 2), PSF, model="fluorescence", noise="poisson", channel_axis=0),
        lambda **more: fd.Restorer(PSF, **more)(IMAGE).image,
        lambda **more: [result.image for result in fd.Restorer(**more).map([IMAGE] * 4)],
        lambda **more: fd.restore_tiled(np.tile(IMAGE, (3, 3)), memory=2e6, **more).image,
        lambda **more: fd.denoise(da.from_array(np.tile(IMAGE, (2, 2)), 96), **more).compute(),
    ],
    ids=["denoise", "deblur", "channels", "Restorer", "map", "tiles", "Dask"],
)
def test_one_bar_rises_to_the_end_and_changes_no_bit(percentages, call):
    quiet = call()
    assert not percentages()
    assert_array_equal(call(progress=True), quiet)
    shown = percentages()
    assert shown == sorted(shown) and shown[0] == 0 and shown[-1] == 100 and len(set(shown)) > 4


def test_the_bar_moves_during_the_search_and_during_the_solve(percentages):
    steps = []
    fd.deblur(IMAGE, PSF, progress=True, callback=lambda _: steps.append(percentages()))
    assert len(set(steps[0])) > 3 and len({n for shown in steps[1:] for n in shown}) > 3


def test_the_command_shows_the_progress_of_one_image(percentages, tmp_path):
    np.save(tmp_path / "in.npy", IMAGE)
    flags = ["--psf", "gaussian:1.5", "--progress", "-q"]
    assert main(["deblur", str(tmp_path / "in.npy"), "-o", str(tmp_path / "out.npy"), *flags]) == 0
    shown = percentages()
    assert shown == sorted(shown) and len(set(shown)) > 6
