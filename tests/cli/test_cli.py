"""The command, against the library and against other readers of its files."""

import json
import os
import signal
import subprocess
import sys
import threading

import imagecodecs
import numpy as np
import PIL.Image
import PIL.ImageOps
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from fastdeblur._driver import runner
from fastdeblur.cli.arguments import parser
from support import defects
from support.images import blocks


def picture(shape=(20, 24), seed=0):
    return (50 + 150 * blocks(shape, seed)).astype(np.uint8)


def fill(folder, names):
    os.makedirs(folder, exist_ok=True)
    for seed, name in enumerate(names):
        fd.io.write(f"{folder}/{name}", picture(seed=seed))


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def records(printed):
    return [json.loads(line) for line in printed.out.splitlines()]


def test_help_loads_neither_scipy_nor_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "fastdeblur", "deblur", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert f"{fd.io.MAX_PIXELS:,}" in done.stdout
    assert "argparse" in done.stderr
    assert "scipy" not in done.stderr
    assert "numpy" not in done.stderr


def test_every_option_of_restore_has_a_flag():
    args = parser().parse_args(["deblur", "a", "-o", "b", "--psf", "c"])
    assert set(fd.restore.__kwdefaults__) - set(vars(args)) == {"callback"}  # --verbose is the callback


def test_demo_improves_the_scene_and_replaces_nothing(run, tmp_path):
    (tmp_path / "fastdeblur-demo.png").write_text("mine")
    assert "PSNR" in run("demo").out
    truth, blurred, restored = (fd.io.read("fastdeblur-demo-2.png")[:, k * 520 :][:, :512] / 255 for k in range(3))
    assert fd.metrics.isnr(truth, blurred, restored) > 5
    assert (tmp_path / "fastdeblur-demo.png").read_text() == "mine"


@pytest.mark.parametrize(
    ("flags", "psf", "options"),
    [
        ("", None, {}),
        ("--sigma 0.07", None, {"sigma": 0.07}),
        ("-w 0.1 --model tv-aniso --solver dual-clip", None, {"model": "tv-aniso", "solver": fd.solvers.DualClip()}),
        ("-w 0.1 --model tgv:ratio=3 --tol 0.02 --workers 2", None, {"model": fd.TGV(ratio=3), "tol": 0.02}),
        ("-w 0.1 --spacing 2,1 --bounds 1.2,", None, {"spacing": (2, 1), "bounds": (1.2, None)}),
        ("-w 0.1 --noise poisson --background 0.5", None, {"noise": "poisson", "background": 0.5}),
        ("-w 0.1 --channel-axis 0", None, {"channel_axis": 0}),
        ("-w 0.1 --psf gaussian:1", fd.psf.gaussian(1), {}),
        ("-w 0.1 --psf disk:2 --boundary periodic", fd.psf.disk(2), {"boundary": "periodic"}),
        ("-w 0.1 --psf motion:5,30", fd.psf.motion(5, 30), {}),
        ("-w 0.1 --psf box:3,2", fd.psf.box((3, 2)), {}),
        ("-w 0.1 --psf psf.csv --no-normalize", [[0.5, 1.5, 1]], {"normalize": False}),
    ],
)
def test_flags_reach_the_library(run, tmp_path, flags, psf, options):
    image = 1 + blocks((20, 24))
    np.save("in.npy", image)
    (tmp_path / "psf.csv").write_text("0,5;1,5;1\n")
    (record,) = records(run(f"{'denoise' if psf is None else 'deblur'} in.npy -o out.npy --json {flags}"))
    expected = fd.restore(image, psf, 0.1 if "-w" in flags else "auto", **options)
    assert_array_equal(np.load("out.npy"), expected.image)
    assert (record["weight"], record["iterations"], record["converged"]) == (expected.weight, expected.iterations, True)
    assert record["seconds"] > 0


def test_masks(run):
    image = blocks((20, 24, 3))
    image[4:7, 5:9] = np.nan
    np.save("in.npy", image)
    PIL.Image.fromarray(np.isfinite(image[..., 0])).convert("RGB").save("mask.png")
    assert "--mask finite" in run("denoise in.npy -o out.npy -w 0.1", status=1).err
    for mask in ("finite", "mask.png"):
        run(f"denoise in.npy -o out.npy -w 0.1 --overwrite --mask {mask}")
        assert_array_equal(np.load("out.npy"), fd.denoise(image, 0.1, mask=np.isfinite(image)))


def test_signal_takes_a_profile_but_not_a_table(run, tmp_path):
    np.save("in.npy", blocks((60,)))
    run("deblur in.npy -o out.npy -w 0.1 --psf gaussian:1")
    assert_allclose(np.load("out.npy"), fd.deblur(blocks((60,)), fd.psf.gaussian(1, ndim=1), 0.1), atol=1e-9)
    (tmp_path / "table.csv").write_text("1,1\n2,5\n3,1\n")
    assert "PSF has 2 axes" in run("deblur in.npy -o other.npy -w 0.1 --psf table.csv", status=1).err


def test_colour_is_restored_and_alpha_passes_through(run):
    rgba = picture((20, 24, 4))
    PIL.Image.fromarray(rgba).save("Été 1.PNG")
    run("denoise -w 10 -o", "Été 2.PNG", "Été 1.PNG")
    with PIL.Image.open("Été 2.PNG") as found:
        assert_array_equal(found, np.dstack([np.rint(fd.denoise(rgba[..., :3], 10)), rgba[..., 3]]))


@pytest.mark.parametrize(
    ("line", "psf", "volumes"),
    [
        ("denoise", None, True),
        ("denoise --slices", None, False),
        ("deblur --psf box:3,3,3", fd.psf.box(3, ndim=3), True),
        ("deblur --psf box:3", fd.psf.box(3), False),
    ],
)
def test_stack_is_restored_by_time_point_and_channel(run, line, psf, volumes):
    stack, notes = picture((2, 5, 2, 12, 10)), {"axes": "TZCYX", "spacing": 1.5}
    tifffile.imwrite("in.tif", stack, imagej=True, resolution=(2, 2), metadata=notes)
    printed = run(f"{line} in.tif -o out.tif -w 5 --dtype float32 --json --workers 2")
    assert len(records(printed)) == (4 if volumes else 20)
    index = np.s_[1, :, 0] if volumes else np.s_[1, 3, 0]
    expected = fd.restore(stack[index], psf, 5, spacing=(3, 1, 1) if volumes else None)
    assert_array_equal(tifffile.imread("out.tif")[index], expected.image)


def test_axes_say_what_an_array_is(run):
    stack = blocks((5, 12, 10))
    np.save("in.npy", stack)
    tifffile.imwrite("pages.tif", stack, metadata=None)
    assert "1 volume of 5 x 12 x 10" in run("denoise in.npy -o volume.npy -w 0.1").out
    assert "5 images of 12 x 10" in run("denoise pages.tif -o pages.npy -w 0.1").out
    run("denoise in.npy -o film.npy -w 0.1 --axes TYX")
    assert_array_equal(np.load("film.npy"), [fd.denoise(frame, 0.1) for frame in stack])
    assert "include no Z" in run("deblur in.npy -o no.npy --axes TYX --psf box:3,3,3", status=1).err


@pytest.mark.parametrize(("name", "save"), [("in.npy", np.save), ("in.tif", tifffile.imwrite)])
def test_a_last_axis_of_one_is_a_channel(run, name, save):
    save(name, blocks((12, 10))[..., np.newaxis])
    run(f"deblur {name} -o out.tif -w 0.1 --psf box:3")
    assert_array_equal(tifffile.imread("out.tif"), fd.deblur(blocks((12, 10)), fd.psf.box(3), 0.1))


def test_warnings_name_the_file(run):
    fd.io.write("in.png", 255 * (picture() > 120).astype(np.uint8))
    assert "warning: in.png: " in (message := run("deblur in.png -o a.png --psf gaussian:1 -w 0.1").err)
    assert "clipped to the range 0 to 255" in message
    printed = run("denoise in.png -o b.png -w 50 --max-iter 2 --tol 1e-9 --json -v")
    assert "raise --max-iter" in printed.err
    assert "iteration 2, residual" in printed.err
    assert records(printed)[0]["converged"] is False


def test_bad_files_are_named_and_skipped(run, tmp_path):
    fill("in", ["a.png", "cut.tif", "d.JPG", "e.npy"])
    fill("in/deeper", ["a.png"])
    os.truncate("in/cut.tif", 400)
    (tmp_path / "in/b.png").write_text("words")
    (tmp_path / "in/notes.txt").write_text("words")
    before = contents(tmp_path / "in")
    printed = run("denoise in gone.png -o out -w 5 -r --json --workers 2", status=1)
    assert set(contents(tmp_path / "out")) == {"a.png", "d.JPG", "e.npy", "deeper/a.png"}
    assert [record["input"] for record in records(printed) if "error" in record] == [
        "in/b.png",
        "in/cut.tif",
        "gone.png",
    ]
    assert all(words in printed.err for words in ("in/b.png: it is not", "truncated", "notes.txt", "3 of 7 files"))
    assert contents(tmp_path / "in") == before
    assert "raise --max-pixels" in run("denoise in/a.png -o big.png --max-pixels 100", status=1).err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoise in -o old", "exists"),
        ("denoise in -o out --format tif", "would both be written"),
        ("denoise in/b.png old/b.png -o out", "would both be written"),
        ("denoise in -o in --overwrite", "inputs are never replaced"),
        ("denoise in/b.png -o link.png --overwrite", "inputs are never replaced"),
        ("deblur in/a.png -o in/b.png --psf in/b.png --center-psf --overwrite", "inputs are never replaced"),
        ("denoise in/a.png -o new.png --plot new.png", "would both be written"),
        ("denoise in -o out.png", "need a folder"),
        ("denoise in/a.png -o missing/a.png", "no such folder"),
        ("denoise in -o missing/out", "no such folder"),
        ("denoise in/a.png -o out.gif", "extension"),
        ("denoise in -o out -w -1", "weight must be"),
        ("denoise in -o out --model tvv", "'tgv'"),
        ("denoise in -o out --model tv:bta=1", "'beta'"),
        ("denoise in -o out --solver Magic", "'SplitBregman'"),
        ("denoise in -o out --dtype word", "--dtype"),
        ("deblur in -o out --psf gauss:2", "gaussian:SIGMA"),
        ("deblur in -o out --psf disk:", "disk:RADIUS"),
    ],
)
def test_refusals_come_before_any_work(run, tmp_path, line, cause):
    fill("in", ["a.png", "a.jpg", "b.png"])
    fill("old", ["b.png"])
    os.link("in/b.png", "link.png")
    before = contents(tmp_path)
    assert cause in run(line, status=2).err
    assert contents(tmp_path) == before


def test_resuming_gives_the_same_files_with_one_weight(run, tmp_path):
    fill("in", ["1.png", "2.png", "3.png"])
    fd.io.write("in/0.png", np.zeros((20, 24), np.uint8))
    weights = {record["weight"] for record in records(run("denoise in -o out --same-weight --json"))}
    assert weights == {fd.restore(picture()).weight}
    whole = contents(tmp_path / "out")
    os.remove("out/3.png")
    (tmp_path / "out/2.png").write_text("kept")
    assert len(records(run("denoise in -o out --same-weight --json --skip-existing"))) == 1
    assert contents(tmp_path / "out") == whole | {"2.png": b"kept"}
    run("denoise in -o out --same-weight --overwrite")
    assert contents(tmp_path / "out") == whole


def test_an_output_that_another_command_has_just_written_is_skipped(run, tmp_path, monkeypatch):
    fd.io.write("in.png", picture())
    read = fd.io.read
    monkeypatch.setattr(fd.io, "read", lambda *args, **more: (tmp_path / "out.png").touch() or read(*args, **more))
    assert "skipped in.png" in run("denoise in.png -o out.png -w 1 --skip-existing").err
    assert (tmp_path / "out.png").read_bytes() == b""


def test_given_axes_reach_the_output(run):
    np.save("in.npy", picture((2, 3, 12, 10)))
    run("denoise in.npy -o out.ome.tif -w 0 --axes TCYX")
    with tifffile.TiffFile("out.ome.tif") as tiff:
        assert tiff.series[0].axes == "TCYX"


def test_a_files_name_is_not_taken_for_an_option(run):
    assert "mask='auto'.png" in run("denoise -o out.png", "mask='auto'.png", status=1).err


def test_same_weight_is_for_each_channel(run):
    stack = picture((3, 2, 20, 24)) * np.array([1, 100], np.uint16)[:, None, None]
    tifffile.imwrite("in.tif", stack, imagej=True, metadata={"axes": "TCYX"})
    found = {(r["index"]["C"], r["weight"]) for r in records(run("denoise in.tif -o out.tif --same-weight --json"))}
    assert found == {(channel, fd.restore(stack[0, channel]).weight) for channel in (0, 1)}


@pytest.mark.parametrize("noise", [0, 3])
@pytest.mark.parametrize("command", ["denoise", "deblur --psf box:3 --bounds 9,"])
def test_same_weight_waits_for_a_channel_that_is_blank_or_absent_at_first(run, command, noise):
    stack = picture((3, 3, 20, 24))
    stack[0, 1] = fd.scenes.add_noise(np.full((20, 24), 8), noise).clip(0)
    os.mkdir("in")
    for number, channels in enumerate((stack[0, :2], stack[1], stack[2])):
        tifffile.imwrite(f"in/{number}.tif", channels, imagej=True, metadata={"axes": "CYX"})
    own = {(r["input"][-5], r["index"]["C"]): r["weight"] for r in records(run(f"{command} in -o own --json"))}
    found = {(r["index"]["C"], r["weight"]) for r in records(run(f"{command} in -o out --same-weight --json"))}
    assert found == {(0, own["0", 0]), (1, own["1", 1]), (2, own["1", 2])}


@pytest.mark.parametrize("memory", ["1G", "6M"])
def test_defects_are_named_once_and_masked(run, memory):
    image = np.tile(defects.impulses(0.05, [0, 1], 0.03).image, (2, 4, 3))
    np.save("in.npy", image)
    line = f"denoise in.npy -o out.npy -w 0.02 --axes TYX --overwrite --memory {memory}"
    printed = run(line)
    assert printed.err.count("warning") == printed.err.count("pass --mask auto") == 1
    assert ("in tiles" in printed.out) == (memory == "6M")
    assert not run(line, "--mask", "auto").err
    assert_allclose(np.load("out.npy")[1], fd.denoise(image[1], 0.02, mask="auto"), atol=0.02)


def test_warnings_name_flags(run):
    np.save("stars.npy", defects.stars(150)[0])
    assert "pass --bounds=0, or --noise poisson" in run("deblur stars.npy -o b.npy -w 0.05 --psf gaussian:1.5").err
    np.save("channels.npy", np.dstack([peak * blocks((20, 24)) for peak in (1000, 100, 10)]))
    assert "with --axes" in run("denoise channels.npy -o c.npy").err
    assert not run("denoise channels.npy -o d.npy --axes YXC").err
    np.save("bead.npy", fd.psf.gaussian(1, 15) + 0.01)
    assert "pedestal" in run("deblur channels.npy -o e.npy --axes YXC --psf bead.npy").err


@pytest.mark.parametrize(("word", "gamma"), [("sRGB", "srgb"), ("2.2", 2.2)])
def test_gamma(run, word, gamma):
    fd.io.write("in.png", picture())
    run(f"deblur in.png -o out.tif --dtype float32 --psf box:3 --gamma {word} --plot plot.png")
    assert_array_equal(fd.io.read("out.tif"), fd.deblur(picture(), fd.psf.box(3), gamma=gamma))


def imagej(z, x, unit="um"):
    return {"imagej": True, "resolution": (1 / x, 1 / x), "metadata": {"axes": "ZYX", "spacing": z, "unit": unit}}


def ome(z, x):
    return {"ome": True, "metadata": {"axes": "ZYX", "PhysicalSizeZ": z, "PhysicalSizeY": x, "PhysicalSizeX": x}}


@pytest.mark.parametrize(
    ("tags", "flags", "differs"),
    [
        (imagej(0.3, 0.1), "", False),
        (imagej(0.302, 0.1), "", False),
        (imagej(300, 100, "nm"), "", False),
        (imagej(3, 1, "pixel"), "", False),
        (ome(0.3, 0.1), "", False),
        ({"resolution": (72, 72), "photometric": "minisblack"}, "", False),
        (imagej(0.2, 0.1), "--spacing 2,1,1", False),
        (imagej(0.2, 0.1), "", True),
        (imagej(0.15, 0.05), "", True),
        (imagej(2, 1, "pixel"), "", True),
        (ome(0.3, 0.065), "", True),
    ],
)
def test_a_psf_file_with_another_voxel_size(run, tags, flags, differs):
    tifffile.imwrite("in.tif", picture((6, 10, 12)), **imagej(0.3, 0.1))
    tifffile.imwrite("bead.tif", fd.psf.gaussian(0.5, ndim=3).astype(np.float32), **tags)
    assert ("voxel size" in run(f"deblur in.tif -o out.tif --psf bead.tif -w 5 {flags}").err) == differs


def test_reading_solving_and_writing_overlap(run, monkeypatch):
    fill("in", ["0.png", "1.png", "2.png"])
    meeting, solves = threading.Barrier(3, timeout=20), iter([False, True, False])

    def meet(module, name, when):
        original = getattr(module, name)

        def waiting(*args, **options):
            if when(args[0]):
                meeting.wait()
            return original(*args, **options)

        monkeypatch.setattr(module, name, waiting)

    writes = iter([True, False, False])
    meet(fd.io, "read", lambda path: path.name == "2.png")
    meet(runner, "restore_task", lambda _: next(solves))
    meet(fd.io, "write", lambda _: next(writes))
    run("denoise in -o out -w 5 --workers 1")
    assert not meeting.broken


def test_image_beyond_the_budget_is_tiled(run):
    noisy = fd.scenes.add_noise(fd.scenes.shapes(400), 0.1).astype(np.float32)
    tifffile.imwrite("in.tif", noisy, compression="zlib")
    (record,) = records(run("denoise in.tif -o out.tif --memory 2MB -w 0.1 --json"))
    assert record["tiled"]
    assert 55 < fd.metrics.psnr(fd.denoise(noisy, 0.1), tifffile.imread("out.tif")) < np.inf
    assert sorted(os.listdir()) == ["in.tif", "out.tif"]


def test_plot_and_progress_bar(run, monkeypatch):
    pytest.importorskip("matplotlib")
    fill("in", ["a.png", "b.png"])
    assert "%|" not in run("denoise in -o quiet -w 5").err
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "%|" in run("deblur in -o out -w 5 --psf box:3 --plot plot.svg").err
    with open("plot.svg", encoding="utf-8") as file:
        drawn = file.read()
    assert all(title in drawn for title in ("Before", "After (weight 5)", "Residual", "Convergence"))


@pytest.mark.skipif(os.name != "posix", reason="sends a signal")
def test_ctrl_c_ends_a_batch_and_writes_nothing(tmp_path):
    fill(tmp_path / "in", ["a.png", "b.png", "c.png"])
    line = "deblur in -o out --psf gaussian:2 -w 1 --tol 0 --max-iter 1000000000 -v --workers 2"
    # A shell's background job ignores SIGINT, and its children inherit that.
    start = "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    start += "runpy.run_module('fastdeblur', {}, '__main__')"
    command = [sys.executable, "-c", start, *line.split()]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            next(line for line in process.stderr if "iteration" in line)
            process.send_signal(signal.SIGINT)
            assert "interrupted" in process.communicate(timeout=20)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert os.listdir(tmp_path) == ["in"]


def as_shown(path):
    """A file's samples by other routes than ours: Pillow for what it reads without loss, else the bare codecs."""
    if path.suffix.startswith(".tif"):
        with tifffile.TiffFile(path) as tiff:
            page, values = tiff.pages[0], tiff.asarray()
            if page.photometric == 3:
                return page.colormap.T[values], 2, 16
            return values, page.photometric, page.bitspersample
    if path.read_bytes()[24] == 16 and path.suffix == ".png":
        return (imagecodecs.png_decode(path.read_bytes()),)
    with PIL.Image.open(path) as opened:
        return np.array(PIL.ImageOps.exif_transpose(opened).convert("RGBA")), opened.info.get("gamma")


@pytest.mark.parametrize("folder", ["pngsuite", "tiff", "exif"])
def test_public_files_come_back_through_weight_zero(run, tmp_path, shared_data, folder):
    run("denoise -w 0 -o out", shared_data / folder)
    sources = [path for path in (shared_data / folder).iterdir() if path.suffix in (".png", ".tif", ".tiff", ".jpg")]
    assert len(sources) >= 3
    for source in sources:
        (old, *old_notes), (new, *new_notes) = as_shown(source), as_shown(tmp_path / "out" / source.name)
        assert new_notes == old_notes, source.name
        if source.name == "tbbn0g04.png":  # Pillow overlooks transparency in grey of 4 bits
            old, new = old[..., :3], new[..., :3]
        if folder == "exif":
            assert fd.metrics.psnr(old, new, 255) > 45
        else:
            assert_array_equal(new, old, source.name, strict=True)
