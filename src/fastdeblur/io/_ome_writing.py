"""Writing OME-XML. tifffile describes the layout, and the rest is added as a tree, so that all text is escaped."""

import math
import re
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import tifffile

from fastdeblur.io._samples import Samples

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
#: Parts of a file that name its other images.
_OF_OTHER_IMAGES = ("Image", "Plate", "Screen", "Dataset", "Project", "Folder", "BinaryOnly")


def ome_xml(samples: Samples, shape: tuple[int, ...], axes: str) -> bytes | None:
    """The description of samples of this shape, or None if OME cannot hold them."""
    if samples.bits is not None or samples.dtype.char in "elLqQ" or set(axes) - set("TCZYXS"):
        return None
    planar = "S" in axes and not axes.endswith("S")
    counts = (samples.count, 1) if planar else (1, samples.count)
    described = tifffile.OmeXml(Creator="fastdeblur")
    described.addimage(
        samples.dtype, shape, (math.prod(samples.frame[:-2]), counts[0], 1, *samples.frame[-2:], counts[1]), axes=axes
    )
    root = _parsed(described.tostring())
    image = root.findall("Image")[0]
    pixels = image.findall("Pixels")[0]
    if source := samples.metadata._native.get("ome_xml"):
        _carry_over(source[0], source[1], root, image)
    else:
        _describe(samples, pixels)
    root.set("xmlns", _SCHEMA)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "us-ascii", xml_declaration=False)


def _parsed(xml: str) -> Element:
    """The tree, with the tags of the main schema and of its earlier versions left without a namespace."""
    root = ElementTree.fromstring(xml)
    for element in root.iter():
        element.tag = re.sub(
            r"^\{http://www.openmicroscopy.org/Schemas/(OME|SA|ROI|SPW|BinaryFile)/[\d-]+\}", "", element.tag
        )
    return root


def _describe(samples: Samples, pixels: Element) -> None:
    metadata, native = samples.metadata, samples.metadata._native
    for axis, size in metadata.voxel_size.items():
        pixels.set(f"PhysicalSize{axis}", repr(float(size * native.get("microns", 1))))
        pixels.set(f"PhysicalSize{axis}Unit", "µm" if "microns" in native else "pixel")
    if "seconds" in native:
        pixels.set("TimeIncrement", repr(float(native["seconds"])))
    for channel, name in zip(pixels.findall("Channel"), metadata.channel_names, strict=False):
        channel.set("Name", _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], name))


def _carry_over(xml: str, number: int, root: Element, image: Element) -> None:
    """All that the source says of one image, but for the layout and type of its pixels."""
    source = _parsed(xml)
    old = source.findall("Image[Pixels]")[number]
    old_pixels, pixels = old.findall("Pixels")[0], image.findall("Pixels")[0]
    pixels.attrib |= {k: v for k, v in old_pixels.attrib.items() if k.startswith(("PhysicalSize", "TimeIncrement"))}
    channels, old_channels = pixels.findall("Channel"), old_pixels.findall("Channel")
    for channel, old_channel in zip(channels, old_channels * (len(old_channels) == len(channels)), strict=False):
        channel.attrib = old_channel.attrib | channel.attrib
        channel[:] = old_channel[:]
    if all(pixels.get(f"Size{axis}") == old_pixels.get(f"Size{axis}") for axis in "ZCT"):
        pixels.extend(old_pixels.findall("Plane"))
    image.attrib = old.attrib | {"ID": old.get("ID", "Image:0")}
    image[:] = [pixels if child is old_pixels else child for child in old]
    root[:] = [
        image if child is old else child for child in source if child is old or child.tag not in _OF_OTHER_IMAGES
    ]
