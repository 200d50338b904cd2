"""EXIF, XMP and the colour profile cross between the formats of photographs. Pillow is the other party."""

import hashlib
import itertools
import struct
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import PIL.features
import PIL.Image
import PIL.ImageOps
import PIL.PngImagePlugin
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from PIL.TiffImagePlugin import IFDRational

import fastdeblur as fd
from fastdeblur.io._tiff import plain, writing

pytestmark = pytest.mark.usefixtures("run")

SUFFIXES = ["jpg", "tif", "png", "webp"]
if "avif" in PIL.features.get_supported_modules():
    SUFFIXES.append("avif")
PAIRS = list(itertools.product(SUFFIXES, repeat=2))
PIXELS = np.random.default_rng(0).integers(0, 256, (2, 3, 1), np.uint8).repeat(16, 0).repeat(16, 1).repeat(3, 2)
PROFILE = bytes(range(256)) * 300
ORIENTATION, EXIF, GPS, INTEROPERABILITY, MAKER_NOTE = 274, 34665, 34853, 40965, 37500
MAIN = {270: "A caption", 271: "Maker", 272: "Model", 305: "Editor 2", 306: "2020:01:02 03:04:05", 33432: "Mine"}
EXPOSURE = {33434: IFDRational(1, 250), 34855: 3200, 36867: "2020:01:02 03:04:05", MAKER_NOTE: b"a note" * 9}
PLACE = {1: "N", 2: (IFDRational(48), IFDRational(8), IFDRational(61, 2))}


def packet(attributes="", elements="", namespaces=""):
    return (
        '<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" '
        f'{namespaces}><rdf:Description xmlns:tiff="http://ns.adobe.com/tiff/1.0/" xmlns:my="urn:my" {attributes}>'
        f"{elements}</rdf:Description></rdf:RDF></x:xmpmeta>"
    ).encode()


def save(name, main=MAIN, xmp=None, order="<"):
    xmp = xmp or packet('my:title="Café"')
    exif = PIL.Image.Exif()
    exif.endian = order
    exif.update({**main, EXIF: EXPOSURE | {40962: 48, 40963: 32}, GPS: PLACE})
    text = PIL.PngImagePlugin.PngInfo()
    text.add_itxt("XML:com.adobe.xmp", xmp.decode(), zip=True)
    if name.endswith("tif"):
        exif[700] = xmp
        PIL.Image.fromarray(PIXELS).save(name, tiffinfo=dict(exif), icc_profile=PROFILE)
        return
    options = {"pnginfo": text, "quality": 100, "icc_profile": PROFILE}
    options |= {"extra": segment(b"http://ns.adobe.com/xap/1.0/\0" + xmp)} if name.endswith("jpg") else {"xmp": xmp}
    PIL.Image.fromarray(PIXELS).save(name, exif=exif.tobytes(), **options)


def segment(content):
    return b"\xff\xe1" + struct.pack(">H", len(content) + 2) + content


def xmp_of(name):
    with PIL.Image.open(name) as picture:
        if picture.format == "JPEG":
            return next(
                content[29:] for _, content in picture.applist if content.startswith(b"http://ns.adobe.com/xap")
            )
        if picture.format == "PNG":
            return picture.info["XML:com.adobe.xmp"].encode()
        return picture.tag_v2[700] if picture.format == "TIFF" else picture.info["xmp"]


def shown(name):
    with PIL.Image.open(name) as picture:
        return np.array(PIL.ImageOps.exif_transpose(picture), int)


def convert(source, target):
    fd.io.write(target, fd.io.read(source), overwrite=True)


@pytest.mark.parametrize(("source", "target"), PAIRS)
@pytest.mark.parametrize("order", "<>")
def test_exif_xmp_and_profile_cross_formats(source, target, order):
    save(f"a.{source}", order=order)
    convert(f"a.{source}", f"b.{target}")
    with PIL.Image.open(f"b.{target}") as copy:
        exif = copy.getexif()
        assert {tag: exif.get(tag) for tag in MAIN} == MAIN
        assert exif.get_ifd(EXIF) == EXPOSURE | {40962: 48, 40963: 32}
        assert exif.get_ifd(GPS) == PLACE
        assert copy.info["icc_profile"] == PROFILE
    assert xmp_of(f"b.{target}") == packet('my:title="Café"')


def test_the_command_keeps_a_tiffs_exif(run):
    save("a.tif")
    run("denoise a.tif -o b.tif -w 5")
    with PIL.Image.open("b.tif") as copy:
        assert {tag: copy.getexif()[tag] for tag in MAIN} == MAIN


@pytest.mark.parametrize(("source", "target"), PAIRS)
def test_the_orientation_is_applied_once(source, target):
    for orientation in range(1, 9):
        in_xmp = packet(f'tiff:Orientation="{orientation}"')
        save(f"a.{source}", {ORIENTATION: orientation}, in_xmp)
        turned = PIL.Image.fromarray(PIXELS)
        turned.getexif()[ORIENTATION] = orientation
        seen = np.array(PIL.ImageOps.exif_transpose(turned), int)
        convert(f"a.{source}", f"b.{target}")
        assert_allclose(fd.io.read(f"a.{source}"), seen, atol=4)
        assert_allclose(shown(f"b.{target}"), seen, atol=8)
        assert xmp_of(f"b.{target}") == packet('tiff:Orientation="1"')
        with PIL.Image.open(f"b.{target}") as copy:
            sizes = copy.getexif().get_ifd(EXIF)
            assert (sizes[40962], sizes[40963]) == copy.size


@pytest.mark.parametrize(
    "xmp",
    [
        packet("", "<tiff:Orientation> 6</tiff:Orientation>"),
        packet("tiff:Orientation = '6'").replace(b"tiff:", b"t:").replace(b":tiff", b":t"),
    ],
)
def test_an_orientation_that_only_xmp_states_is_left_to_the_viewer(xmp):
    save("a.jpg", {}, xmp)
    save("b.jpg", {ORIENTATION: 1}, xmp)
    convert("a.jpg", "a.png")
    convert("b.jpg", "b.png")
    assert fd.io.read("a.jpg").shape == PIXELS.shape
    assert (xmp_of("a.png"), xmp_of("b.png")) == (xmp, xmp.replace(b"6", b"1"))


def extension_of(name):
    """The extended XMP, after a check of the name by which the main packet refers to it."""
    with PIL.Image.open(name) as picture:
        parts = [content[35:] for _, content in picture.applist if content.startswith(b"http://ns.adobe.com/xmp/ext")]
    extension = b"".join(part[40:] for part in parts)
    digest = hashlib.md5(extension).hexdigest().upper().encode()
    assert {part[:36] for part in parts} == {digest + struct.pack(">I", len(extension))}
    assert [int.from_bytes(part[36:40]) for part in parts] == [0, len(parts[0]) - 40]
    assert digest in xmp_of(name)
    return extension


def test_extended_xmp_is_kept_joined_and_split():
    extension = packet(f'big:depth="{"x" * 90_000}"', namespaces='xmlns:big="urn:big"')
    name = hashlib.md5(extension).hexdigest().upper()
    main = packet(f'my:title="A" xmlns:xmpNote="http://ns.adobe.com/xmp/note/" xmpNote:HasExtendedXMP="{name}"')
    parts = [
        b"http://ns.adobe.com/xmp/extension/\0"
        + name.encode()
        + struct.pack(">II", len(extension), start)
        + extension[start : start + 60_000]
        for start in (60_000, 0)
    ]
    PIL.Image.fromarray(PIXELS).save("a.jpg")
    bare = Path("a.jpg").read_bytes()
    segments = map(segment, [b"http://ns.adobe.com/xap/1.0/\0" + main, *parts])
    Path("a.jpg").write_bytes(b"".join([bare[:2], *segments, bare[2:]]))

    convert("a.jpg", "b.jpg")
    assert (xmp_of("b.jpg"), extension_of("b.jpg")) == (main, extension)
    convert("a.jpg", "c.tif")
    convert("c.tif", "d.jpg")
    for joined in (xmp_of("c.tif"), extension_of("d.jpg")):
        stated = [each.attrib for each in ElementTree.fromstring(joined)[0]]
        assert stated == [{"{urn:my}title": "A"}, {"{urn:big}depth": "x" * 90_000}]


def test_padding_that_jpeg_cannot_hold_is_left_out():
    save("a.png", xmp=b'<?xpacket begin="" id="a"?>' + packet() + b" " * 70_000 + b'<?xpacket end="w"?>')
    convert("a.png", "b.jpg")
    assert xmp_of("b.jpg") == packet()


@pytest.mark.parametrize("target", SUFFIXES)
def test_a_makers_note_stays_at_its_offset_and_the_thumbnail_goes(shared_data, target):
    """Many makers' notes hold offsets from the start of the block, or of the TIFF file."""
    source = shared_data / "photographs" / "boat.jpg"
    with PIL.Image.open(source) as old:
        block, wanted = old.info["exif"][6:], old.getexif().get_ifd(EXIF)
    convert(source, f"b.{target}")
    with PIL.Image.open(f"b.{target}") as new:
        stored = Path("b.tif").read_bytes() if target == "tif" else new.info["exif"].removeprefix(b"Exif\0\0")
        found = new.getexif().get_ifd(EXIF)
        assert found | {INTEROPERABILITY: 0} == wanted | {INTEROPERABILITY: 0}
    assert stored.index(wanted[MAKER_NOTE]) == block.index(wanted[MAKER_NOTE])
    assert target == "tif" or len(stored) < len(block)


@pytest.mark.parametrize("name", ["b.tif", "b.ome.tif"])
@pytest.mark.parametrize("is_big", [False, True])
def test_exif_goes_with_any_dialect_of_tiff(monkeypatch, name, is_big):
    if is_big:
        monkeypatch.setattr(writing, "_LARGEST_ORDINARY", 0)
        monkeypatch.setattr(plain, "_MOST_PIXEL_BYTES", 0)
    save("a.jpg", order=">")
    convert("a.jpg", name)
    with tifffile.TiffFile(name) as tiff:
        assert (tiff.is_bigtiff, tiff.is_ome) == (is_big, "ome" in name)
        assert tiff.pages.first.tags["ExifTag"].value["ExposureTime"] == (1, 250)
    convert(name, "c.png")
    with PIL.Image.open("c.png") as copy:
        assert copy.getexif().get_ifd(GPS) == PLACE
        assert copy.getexif().get(270) == (None if "ome" in name else "A caption")


def test_a_stack_keeps_its_tags_and_its_description_is_no_caption():
    stack, tags = np.ones((3, 5, 6), "u2"), [(271, 2, 0, "Maker", True)]
    tifffile.imwrite("a.tif", stack, imagej=True, metadata={"axes": "ZYX"}, extratags=tags)
    convert("a.tif", "b.tif")
    with tifffile.TiffFile("b.tif") as tiff:
        assert (tiff.series[0].axes, tiff.pages.first.tags["Make"].value) == ("ZYX", "Maker")
    tifffile.imwrite("plain.tif", stack[0])
    convert("plain.tif", "plain.png")
    assert b"eXIf" not in Path("plain.png").read_bytes()


def test_exif_in_a_pngs_text_counts():
    exif, text = PIL.Image.Exif(), PIL.PngImagePlugin.PngInfo()
    exif[ORIENTATION], exif[271] = 6, "Maker"
    text.add_text("Raw profile type exif", f"\nexif\n{len(exif.tobytes()):8}\n{exif.tobytes().hex()}\n", zip=True)
    PIL.Image.fromarray(PIXELS).save("a.png", pnginfo=text)
    convert("a.png", "b.png")
    assert_array_equal(fd.io.read("a.png"), np.rot90(PIXELS, -1))
    assert_array_equal(shown("b.png"), np.rot90(PIXELS, -1))


def test_damaged_exif_never_keeps_a_picture_from_being_copied():
    save("a.jpg", MAIN | {ORIENTATION: 1, 282: IFDRational(72), 296: 2})
    whole, random = Path("a.jpg").read_bytes(), np.random.default_rng(0)
    start = whole.index(b"Exif\0\0") + 6
    with PIL.Image.open("a.jpg") as picture:
        size = len(picture.info["exif"]) - 6
    for trial in range(300):
        damaged = np.frombuffer(whole, np.uint8).copy()
        damaged[start + random.integers(size, size=4)] = random.choice([0, 1, 2, 5, 8, 11, 12, 255], 4)
        Path("a.jpg").write_bytes(damaged)
        convert("a.jpg", name := ("b.tif", "b.jpg")[trial % 2])
        assert fd.io.read(name).size == PIXELS.size
