"""``--psf`` and ``fastdeblur psf``, against the library."""

import os

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from support.images import blocks
from support.shakes import as_jpeg, hook, photograph, shaken

OME = """<?xml version="1.0" encoding="UTF-8"?><OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06">
<Instrument ID="Instrument:0"><Objective ID="Objective:0" LensNA="0.3" Immersion="Air"/>
<Objective ID="Objective:1" LensNA="1.2" Immersion="Water"/></Instrument>
<Image ID="Image:0"><ObjectiveSettings ID="Objective:1"/>
<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="float" SizeX="20" SizeY="18" SizeZ="6" SizeC="2" SizeT="1"
 PhysicalSizeX="80" PhysicalSizeXUnit="nm" PhysicalSizeY="0.08" PhysicalSizeZ="0.25">
<Channel ID="Channel:0:0" SamplesPerPixel="1" ExcitationWavelength="405" EmissionWavelength="460"/>
<Channel ID="Channel:0:1" SamplesPerPixel="1" ExcitationWavelength="0.56" ExcitationWavelengthUnit="um"
 EmissionWavelength="600"/>
<TiffData/></Pixels></Image></OME>"""
VOXEL, WATER = (0.25, 0.08, 0.08), {"na": 1.2, "immersion": 1.333}


def write_stack():
    stack = np.stack([100 * blocks((6, 18, 20), seed) for seed in (0, 1)]).astype(np.float32)
    tifffile.imwrite("stack.tif", stack, description=OME, metadata=None, photometric="minisblack")
    return stack


def photo(psf):
    return as_jpeg(shaken(photograph(colour=True), psf))


@pytest.mark.parametrize(
    ("flags", "psf", "options"),
    [
        ("auto", hook(), {}),
        ("auto:disk", fd.psf.disk(4), {"family": "disk"}),
        ("auto:size=31 --gamma srgb", hook(), {"size": 31, "gamma": "srgb"}),
    ],
)
def test_auto(run, flags, psf, options):
    fd.io.write("in.png", image := photo(psf))
    run(f"deblur in.png -o out.npy --dtype float32 --psf {flags}")
    run(f"psf in.png -o psf.npy --psf {flags}")
    found = fd.estimate_psf(image, **options)
    assert_allclose(np.load("psf.npy"), found)
    assert_allclose(np.load("out.npy"), fd.deblur(image, found, gamma=options.get("gamma")), atol=0.01)


def test_each_file_has_its_own_estimate_unless_they_share_one(run):
    os.mkdir("in")
    images = [photo([[1]]), photo(hook()), photo(hook().T)]
    for number, image in enumerate(images):
        fd.io.write(f"in/{number}.png", image)
    flags = "--psf auto -w 1 --format npy --dtype float32"
    assert "in/0.png: no blur was found" in run(f"deblur in -o own {flags}").err.replace(os.sep, "/")
    assert "gets the PSF of in/1.png" in run(f"deblur in -o same {flags} --same-psf").err.replace(os.sep, "/")
    for folder, source in (("own", 2), ("same", 1)):
        assert_allclose(np.load(f"{folder}/2.npy"), fd.deblur(images[2], fd.estimate_psf(images[source]), 1), atol=0.01)
    assert "none of the inputs" in run("deblur in/0.png -o x.png --psf auto --same-psf", status=2).err


def test_optics_come_from_the_file_for_each_channel(run):
    stack = write_stack()
    assert "na 1.2, wavelength 0.6, immersion 1.333" in run("deblur stack.tif -o out.tif --psf widefield -w 1").err
    for given, found, wavelength in zip(stack, tifffile.imread("out.tif"), (0.46, 0.6), strict=True):
        psf = fd.psf.widefield((11, 19, 21), VOXEL, wavelength=wavelength, **WATER)
        assert_allclose(found, fd.deblur(given, psf, 1, spacing=VOXEL), atol=0.01)


def test_fields_win_over_the_file_and_the_psf_keeps_its_voxel_size(run):
    write_stack()
    run("psf stack.tif --psf confocal:na=1.1,pinhole=0.5 --channel 1 -o psf.tif --plot psf.png")
    psf = fd.io.read("psf.tif")
    optics = WATER | {"na": 1.1, "pinhole": 0.5, "excitation": 0.56, "emission": 0.6}
    assert_allclose(psf, fd.psf.confocal(psf.shape, VOXEL, **optics), rtol=1e-5)
    assert [psf.metadata.voxel_size[axis] for axis in "ZYX"] == pytest.approx(VOXEL)
    assert fd.io.read("psf.png").max() == 255
    assert not run("deblur stack.tif -o out.tif --psf psf.tif -w 1").err


def test_a_psf_file_is_resampled_to_the_image(run):
    stack = write_stack()
    run("psf widefield:1.2,0.5 --shape 9,15,15 --spacing 0.125,0.04,0.04 -o fine.tif")
    fine = fd.psf.widefield((9, 15, 15), np.divide(VOXEL, 2), na=1.2, wavelength=0.5)
    for flag, psf in (("", fd.psf.resample(fine, 1, 2)), ("--no-resample", fine)):
        said = run(f"deblur stack.tif -o out.tif --psf fine.tif -w 1 --overwrite {flag}").err
        assert ("0.125 x 0.04 x 0.04 um to the image's, 0.25 x 0.08 x 0.08 um" in said) == (not flag)
        assert_allclose(tifffile.imread("out.tif")[1], fd.deblur(stack[1], psf, 1, spacing=VOXEL), atol=0.01)


def test_points(run):
    stars = np.zeros((80, 80))
    stars[[20, 55], [25, 50]] = 1e5
    np.save("stars.npy", field := np.random.default_rng(0).poisson(fd.blur(stars, fd.psf.moffat(3)) + 50))
    run("psf stars.npy --psf points:15 -o psf.npy")
    assert_allclose(np.load("psf.npy"), fd.psf.from_points(field, 15))


@pytest.mark.parametrize("suffix", ["tif", "npy", "png", "csv", "txt"])
@pytest.mark.parametrize(("words", "psf"), [("moffat:3,4", fd.psf.moffat(3, 4)), ("motion:3,45", fd.psf.motion(3, 45))])
def test_what_is_written_reads_back(run, suffix, words, psf):
    run(f"psf --psf {words} -o psf.{suffix}")
    found = fd.io.read_psf(f"psf.{suffix}")
    assert_allclose(found / found.sum(), psf, atol=1e-5)


@pytest.mark.parametrize(
    ("line", "status", "cause"),
    [
        ("deblur in.npy -o o.npy --psf auto:shake", 2, "family must be"),
        ("deblur in.npy -o o.npy --psf widefield:nap=1", 2, "each field"),
        ("deblur in.npy -o o.npy --psf points", 2, "needs a size"),
        ("deblur in.npy -o o.npy --psf disk:2 --same-psf", 2, "shared already"),
        ("deblur in.npy -o o.npy --psf widefield:na=1.4", 1, "wavelength=0.52"),
        ("deblur in.npy -o o.npy --psf widefield:1.4,0.5", 1, "--spacing Y,X in micrometres"),
        ("deblur in.npy -o o.npy --psf widefield:1.4,520 --spacing 0.1,0.1", 1, "nanometres"),
        ("deblur in.npy -o o.npy --psf auto", 1, "too small"),
        ("psf -o o.npy", 2, "needs an image"),
        ("psf disk:2 -o o.jpg", 2, "extension"),
        ("psf gaussian:1,1,1 -o o.csv", 2, "3-D"),
        ("psf disk:2 -o o.png --plot o.png", 2, "both"),
        ("psf disk:2 -o in.npy", 2, "--overwrite"),
        ("psf in.npy -o in.npy --overwrite", 2, "never replaced"),
        ("psf in.npy --psf disk:2 --channel 3 -o o.npy", 2, "no channel 3"),
    ],
)
def test_mistakes(run, line, status, cause):
    np.save("in.npy", image := blocks((20, 24)))
    assert cause in run(line, status=status).err
    assert os.listdir() == ["in.npy"]
    assert_array_equal(np.load("in.npy"), image)
