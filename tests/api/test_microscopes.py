"""The PSF of each channel, from what the file states and what the user gives, against the functions of fd.psf."""

import re

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

import fastdeblur as fd
from support.images import blocks

VOXEL = (0.2, 0.08, 0.08)
QUICK = "-w 1 --max-iter 2 --tol 1e9"
SCANNED = 'AcquisitionMode="LaserScanningConfocalMicroscopy" ExcitationWavelength="488" EmissionWavelength="520"'
CAMERA = 'AcquisitionMode="WideField" EmissionWavelength="460"'
PHASE = 'AcquisitionMode="WideField" ContrastMethod="Phase"'
OIL = 'LensNA="1.4" Immersion="Oil" NominalMagnification="60"'


def write_ome(*channels, objective=OIL, name="in.ome.tif"):
    """A stack with a channel for each string of attributes."""
    pixels = np.stack([100 * blocks((6, 18, 20), seed) for seed in range(len(channels))]).astype(np.float32)
    sizes = {f"PhysicalSize{axis}": size for axis, size in zip("ZYX", VOXEL, strict=True)}
    tifffile.imwrite(name, pixels, ome=True, photometric="minisblack", metadata={"axes": "CZYX", **sizes})
    attributes = iter(channels)
    xml = re.sub("<Channel ", lambda _: f"<Channel {next(attributes)} ", tifffile.tiffcomment(name))
    instrument = f'<Instrument ID="Instrument:0"><Objective ID="Objective:0" {objective}/></Instrument>'
    tifffile.tiffcomment(name, xml.replace("<Image ", instrument + "<Image ", 1).encode())
    return fd.io.read(name)


def psfs_of(image, psf, **options):
    return [frame.psf for frame in fd.restore_stack(image, psf, 1, max_iter=2, tol=1e9, **options).frames]


def assert_is(found, make, **fields):
    assert_allclose(found, make(found.shape, VOXEL[-found.ndim :], **fields), rtol=1e-4, atol=1e-12)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_each_channel_has_its_own_kind_and_pinhole():
    image = write_ome(
        f'{SCANNED} PinholeSize="110"',
        CAMERA,
        SCANNED.replace("LaserScanningConfocalMicroscopy", "SpinningDiskConfocal") + ' PinholeSize="50"',
        'AcquisitionMode="MultiPhotonMicroscopy" ExcitationWavelength="920"',
        'AcquisitionMode="SPIM" EmissionWavelength="600"',
    )
    confocal, widefield, disk, two_photon, sheet = psfs_of(image, "microscope:thickness=2")
    scanning, airy_disc = {"na": 1.4, "excitation": 0.488, "emission": 0.52}, 60 * 1.22 * 0.52 / 1.4
    assert_is(confocal, fd.psf.confocal, pinhole=110 / airy_disc, **scanning)
    assert_is(widefield, fd.psf.widefield, na=1.4, wavelength=0.46)
    assert_is(disk, fd.psf.spinning_disk, pinhole=50 / airy_disc, **scanning)
    assert_is(two_photon, fd.psf.two_photon, na=1.4, excitation=0.92)
    assert_is(sheet, fd.psf.light_sheet, na=1.4, wavelength=0.6, thickness=2)


@pytest.mark.parametrize(
    ("pinhole", "shown"),
    [("110", "pinhole 4.046,"), ("4.4e-5", "pinhole 1 (assumed),"), ("5000", "pinhole 30,")],
)
def test_the_line_of_settings_shows_the_pinhole(run, pinhole, shown):
    write_ome(f'{SCANNED} PinholeSize="{pinhole}"')
    said = run(f"deblur in.ome.tif -o out.tif --psf confocal {QUICK}").err
    assert f"emission 0.52, {shown} immersion 1.515\n" in said
    assert "warning" not in said


def test_a_pinhole_tells_of_a_confocal_microscope():
    image = write_ome('ExcitationWavelength="488" EmissionWavelength="520" PinholeSize="27.19"')
    assert_is(*psfs_of(image, "microscope"), fd.psf.confocal, na=1.4, excitation=0.488, emission=0.52, pinhole=1.00007)


@pytest.mark.parametrize(("na", "immersion"), [(0.75, 1), (1.3, 1.515)])
def test_an_aperture_under_1_is_dry(na, immersion):
    (psf,) = psfs_of(write_ome(CAMERA, objective=f'LensNA="{na}"'), "microscope")
    assert_is(psf, fd.psf.widefield, na=na, wavelength=0.46, immersion=immersion)


def test_an_impossible_immersion_is_passed_over():
    image = write_ome(CAMERA, objective='LensNA="1.4" Immersion="Air"')
    with pytest.warns(fd.DataWarning, match="immersion, 1, is impossible") as caught:
        assert_is(*psfs_of(image, "microscope"), fd.psf.widefield, na=1.4, wavelength=0.46)
    assert len(caught) == 1


def test_the_samples_index_comes_from_the_metadata():
    optics = fd.io.Optics("widefield", 1.4, 1.515, sample=1.4, emission=(0.5,))
    metadata = fd.io.Metadata("ZYX", voxel_size=dict(zip("ZYX", VOXEL, strict=True)), unit="um", optics=optics)
    (psf,) = psfs_of(fd.io.describe(blocks((6, 18, 20)), metadata), "microscope:depth=3")
    assert_is(psf, fd.psf.widefield, na=1.4, wavelength=0.5, sample=1.4, depth=3)


@pytest.mark.parametrize(
    ("words", "doubt"),
    [
        ("widefield", "the file's microscope is confocal, but the PSF is widefield"),
        ("microscope:kind=spinning-disk", "is confocal, but the PSF is spinning-disk"),
        ("confocal:pinhole=1", "the file's pinhole is 4.046, but the PSF's is 1"),
        ("microscope:immersion=1.47", "the file's immersion is 1.515, but the PSF's is 1.47"),
        ("microscope:wavelength=0.7", "the file's emission is 0.52, but the PSF's is 0.7"),
        ("microscope:thickness=2", "thickness is ignored"),
    ],
)
def test_what_is_given_wins_with_a_warning(words, doubt):
    with pytest.warns(fd.DataWarning, match=doubt):
        psfs_of(write_ome(f'{SCANNED} PinholeSize="110"'), words)


def test_a_small_correction_gets_no_warning():
    (psf,) = psfs_of(write_ome(CAMERA), "microscope:na=1.35,immersion=1.518,vector=false")
    assert_is(psf, fd.psf.widefield, na=1.35, wavelength=0.46, immersion=1.518, vector=False)


@pytest.mark.parametrize("words", ["widefield:wavelength=0.46,0.67,na=1.4", "widefield:1.4,0.46,0.67"])
def test_a_wavelength_for_each_channel(words):
    for psf, wavelength in zip(psfs_of(write_ome("", ""), words), (0.46, 0.67), strict=True):
        assert_is(psf, fd.psf.widefield, na=1.4, wavelength=wavelength)


def test_one_wavelength_for_several_channels_gets_a_warning():
    image = write_ome("", "")
    with pytest.warns(fd.DataWarning, match="one wavelength serves all 2 channels"):
        psfs_of(image, "widefield:wavelength=0.5")
    with pytest.raises(ValueError, match="3 values, but it serves 2 channels"):
        psfs_of(image, "widefield:wavelength=0.4,0.5,0.6")
    with pytest.raises(ValueError, match=r"1\.3 needs the name of its field"):
        psfs_of(image, "microscope:na=1.4,1.3")


def test_a_list_of_wavelengths_restores_colours_apart():
    psfs = psfs_of(np.dstack([blocks((18, 20))] * 3), "widefield:1.4,0.6,0.52,0.46", spacing=VOXEL[1:])
    for psf, wavelength in zip(psfs, (0.6, 0.52, 0.46), strict=True):
        assert_is(psf, fd.psf.widefield, na=1.4, wavelength=wavelength)


@pytest.mark.parametrize(
    ("second", "words"),
    [
        (PHASE, "microscope"),
        ('IlluminationType="Transmitted"', "widefield:wavelength=0.46,0.46"),
        ("", "microscope:kind=widefield,transmitted,widefield"),
    ],
)
def test_transmitted_light_among_fluorescence_is_left_as_it_is(second, words):
    image = write_ome(CAMERA, second, CAMERA)
    with pytest.warns(fd.DataWarning, match="channel 1 is of transmitted light"):
        result = fd.restore_stack(image, words, 1, max_iter=2, tol=1e9)
    assert_array_equal(result.image[1], image[1])
    assert_is(result.frames[2].psf, fd.psf.widefield, na=1.4, wavelength=0.46)


def test_transmitted_light_alone_gets_the_psf_of_white_light():
    with pytest.warns(fd.DataWarning, match="only roughly"):
        assert_is(*psfs_of(write_ome(PHASE), "microscope"), fd.psf.widefield, na=1.4, wavelength=0.55)


@pytest.mark.filterwarnings("ignore::fastdeblur.DataWarning")
def test_the_preset_keeps_a_bright_field_bright():
    counts = np.random.default_rng(0).poisson(1000 - 200 * blocks((40, 40)))
    metadata = fd.io.Metadata("YX", voxel_size={"Y": 0.3, "X": 0.3}, unit="um", optics=fd.io.Optics("transmitted", 0.3))
    result = fd.restore_stack(fd.io.describe(counts, metadata), preset="microscope")
    assert result.image.mean() == pytest.approx(counts.mean(), rel=0.02)


@pytest.mark.parametrize(("model", "pinhole"), [("", 3), ("TCS SP8", 1), ("FV1000", 3 / 3.82)])
def test_a_scanner_that_the_file_names_magnifies_the_pinhole(model, pinhole):
    image = write_ome(f'{SCANNED} PinholeSize="81.57"', objective=f'{OIL}/><Microscope Model="{model}"')
    assert image.metadata.optics.pinhole == pytest.approx(pinhole, rel=1e-3)


@pytest.mark.parametrize(("axes", "sides"), [("YX", (1, 19, 21)), ("ZX", (35, 1, 21)), ("TX", (1, 1, 21))])
def test_a_plane_a_section_and_a_line_get_their_part_of_the_psf(axes, sides):
    sizes = {axis: size for axis, size in zip("ZYX", VOXEL, strict=True) if axis in axes}
    optics = fd.io.Optics("widefield", 1.4, emission=(0.5,))
    image = fd.io.describe(blocks((18, 20)), fd.io.Metadata(axes, voxel_size=sizes, unit="um", optics=optics))
    expected = fd.psf.widefield(sides, VOXEL, na=1.4, wavelength=0.5)
    assert_allclose(psfs_of(image, "microscope")[0], expected.squeeze(), rtol=1e-6)


@pytest.mark.parametrize(
    ("channels", "objective", "lacking", "flag"),
    [
        ((CAMERA, 'AcquisitionMode="WideField"'), OIL, "emission wavelength of channel 1;", "wavelength=0.46,0.52,"),
        (('EmissionWavelength="500"',), "", "kind of microscope or numerical aperture;", "kind=widefield,na=1.4,"),
        (('AcquisitionMode="STED" EmissionWavelength="500" PinholeSize="50"',), OIL, "kind of", "kind=widefield,"),
        ((CAMERA, PHASE, SCANNED.replace("Excitation", "No")), OIL, "excitation wavelength of channel 2", "excitation"),
        (('AcquisitionMode="SPIM" EmissionWavelength="500"',), OIL, "thickness of the light sheet", "thickness=3,"),
    ],
)
def test_all_that_is_lacking_is_asked_for_with_a_flag_that_works(run, channels, objective, lacking, flag):
    write_ome(*channels, objective=objective)
    said = run(f"deblur in.ome.tif -o out.tif --psf microscope {QUICK}", status=1).err
    assert f"no file states the {lacking}" in said
    assert f"--psf microscope:{flag}" in said
    run(f"deblur in.ome.tif -o out.tif {re.search('--psf [^ ]*[^ ,]', said)[0]} {QUICK}")


def test_plain_pages_are_asked_for_their_depth_and_are_then_a_volume(run):
    tifffile.imwrite("in.tif", blocks((6, 18, 20)), metadata=None, photometric="minisblack")
    said = run("deblur in.tif -o out.tif --psf microscope:na=1.3", status=1).err
    assert "--psf microscope:na=1.3,kind=widefield,wavelength=0.52 --spacing Z,Y,X in micrometres" in said
    assert "confocal (with excitation=)" in said
    line = f"in.tif -o out.tif --overwrite {QUICK} --spacing 0.2,0.08,0.08"
    assert "1 volume of 6 x 18 x 20" in run(f"deblur {line} --psf widefield:1.4,0.5").out
    assert "1 volume of 6 x 18 x 20" in run(f"denoise {line}").out
    assert "6 images of 18 x 20" in run(f"deblur {line} --psf widefield:1.4,0.5 --slices").out


def test_a_bead_image_for_each_channel(run):
    image = write_ome("", "")
    beads = np.stack([fd.psf.gaussian(sigma, 7, ndim=3) for sigma in (0.8, 1.2)]).astype(np.float32)
    both = fd.io.describe(beads.transpose(1, 0, 2, 3), fd.io.Metadata("ZCYX"))
    fd.io.write("both.tif", both)
    for name, bead in zip(("a.tif", "b.tif"), beads, strict=True):
        fd.io.write_psf(name, bead)
    for given in ("both.tif", both, "a.tif,b.tif"):
        assert_allclose(psfs_of(image, given), beads, rtol=1e-5)

    assert "never replaced" in run("deblur in.ome.tif -o b.tif --psf a.tif,b.tif --overwrite", status=2).err
    assert "--psf c.tif: there is no such file" in run("deblur in.ome.tif -o o.tif --psf a.tif,c.tif", status=2).err
    assert "--psf has 2 PSFs, but the image has 1" in run("deblur a.tif -o o.tif --psf both.tif", status=1).err
