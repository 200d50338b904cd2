"""``smoothing`` and previews, against whole restorations with the weights that they report."""

import os

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from fastdeblur._driver import restoration
from support.images import blocks, camera

PSF = fd.psf.gaussian(1.2)


@pytest.mark.parametrize(
    ("psf", "options"), [(None, {}), (PSF, {"model": "tgv"}), (PSF, {"model": "fluorescence", "noise": "poisson"})]
)
def test_smoothing_multiplies_the_automatic_weight(psf, options):
    image = np.random.default_rng(0).poisson(50 * np.abs(blocks((40, 44))) + 5)
    weight = fd.restore(image, psf, **options).weight
    found = fd.restore(image, psf, smoothing=2.5, **options)
    assert found.weight == 2.5 * weight
    assert_array_equal(found.image, fd.restore(image, psf, 2.5 * weight, **options).image)
    assert fd.restore_tiled(image, psf, smoothing=2.5, **options).weight == found.weight
    series = fd.Restorer(psf, smoothing=2.5, **options).map([image, image[::-1]], same_weight=True)
    assert [result.weight for result in series] == [found.weight] * 2


@pytest.mark.parametrize(
    ("options", "cause"), [({"weight": 1, "smoothing": 2}, "either"), ({"smoothing": -1}, "least")]
)
def test_a_bad_smoothing_is_refused(options, cause):
    with pytest.raises(ValueError, match=f"smoothing.*{cause}"):
        fd.denoise(blocks((8, 8)), **options)


@pytest.mark.parametrize("psf", [None, PSF], ids=["denoising", "deblurring"])
def test_a_preview_is_the_crop_of_the_whole_result_and_solves_nothing_more(monkeypatch, psf):
    image = fd.scenes.add_noise(camera() if psf is None else fd.blur(camera(), psf), 0.03)
    sizes, solve = [], restoration._solve
    with monkeypatch.context() as patch:
        patch.setattr(
            restoration, "_solve", lambda unit, *rest: sizes.append(unit.problem.data.size) or solve(unit, *rest)
        )
        preview = fd.StackRestorer(psf, tol=1e-3).preview(image, (0.5, 2), side=64)
    assert len(sizes) == 2 and max(sizes) < image.size / 8

    crop = tuple(slice(*span) for span in preview.box)
    assert_array_equal(preview.before, image[crop])
    assert np.ptp(camera()[crop]) > 0.5
    for factor, weight, after in zip((0.5, 2), preview.weights, preview.after, strict=True):
        whole = fd.restore(image, psf, smoothing=factor, tol=1e-3)
        assert weight == whole.weight
        assert np.std(after - whole.image[crop]) < 0.1 * np.std(preview.after[0] - preview.after[1])


@pytest.mark.parametrize("shape", [(40, 50), (40, 50, 3), (12, 30, 30)])
@pytest.mark.parametrize("flags", ["", "-w 0.1", "-o out.npy --smoothing 2"])
def test_the_command_draws_six_panels_and_writes_nothing_else(run, shape, flags):
    np.save("in.npy", blocks(shape))
    printed = run(f"denoise in.npy --preview p.png {flags}")
    assert sorted(os.listdir()) == ["in.npy", "p.png"]
    assert ("out.npy was not written" in printed.err) == ("-o" in flags)
    sheet = fd.io.read("p.png").astype(float)
    rows, columns = (sheet.shape[0] - 8) // 2, (sheet.shape[1] - 8) // 3
    panels = [sheet[r * rows :][:rows, c * columns :][:, :columns] for r in range(2) for c in range(3)]
    assert all(panel[:30].min() < 100 for panel in panels)  # the captions
    assert np.all(np.diff([np.abs(np.diff(panel[40:], axis=0)).sum() for panel in panels]) < 0)


def test_the_commands_mistakes(run):
    fd.io.write("in.png", np.zeros((20, 20), np.uint8))
    assert "never replaced" in run("denoise in.png --preview in.png --overwrite", status=2).err
    assert "either it or --weight" in run("denoise in.png -o out.png -w 1 --smoothing 2", status=2).err
    with pytest.raises(SystemExit):
        run("denoise in.png")


def test_the_flag_reaches_the_library(run):
    np.save("in.npy", image := blocks((20, 24)))
    run("denoise in.npy -o out.npy --smoothing 3")
    assert_allclose(np.load("out.npy"), fd.denoise(image, smoothing=3))
