"""Writing OME-XML. tifffile describes the layout, and the rest is added as a tree, so that all text is escaped."""

import itertools
import math
import re
from typing import NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import tifffile

from fastdeblur.io._metadata import Metadata, is_as_read, measured_sizes
from fastdeblur.io._optical_terms import ACQUISITION_MODES
from fastdeblur.io._optics import Optics, for_channels
from fastdeblur.io._provenance import as_text
from fastdeblur.io._samples import Samples
from fastdeblur.io._tiff.ome import PROVENANCE_NAMESPACE

_SCHEMA = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
_ANY_SCHEMA = re.compile(r"^\{http://www.openmicroscopy.org/Schemas/(OME|SA|ROI|SPW|BinaryFile)/[\d-]+\}")
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TYPES = ("int8", "int16", "int32", "uint8", "uint16", "uint32", "float32", "float64")
#: OME folds each further axis into Z, T or C, as a "modulo". These have types of their own, and the rest are "other".
_MODULO_TYPES = {"A": "angle", "P": "phase", "R": "tile", "H": "lifetime", "E": "lambda"}
_MODULO_NAMESPACE = "openmicroscopy.org/omero/dimension/modulo"
_MODULO_SCHEMA = "http://www.openmicroscopy.org/Schemas/Additions/2011-09"
#: Parts of a file that name its other images.
_OF_OTHER_IMAGES = ("Image", "Plate", "Screen", "Dataset", "Project", "Folder", "BinaryOnly")
_CALIBRATION = ("PhysicalSize", "TimeIncrement")


class _Dimension(NamedTuple):
    """One of OME's Z, T and C, with the letter and the length of any axis that is folded into it."""

    letter: str
    length: int
    folded: tuple[str, int] | None = None


class _Document(NamedTuple):
    """A tree of OME-XML without namespaces, and the image in it that matters here."""

    root: Element
    image: Element

    @classmethod
    def of(cls, xml: str, number: int = 0) -> "_Document":
        root = ElementTree.fromstring(xml)
        for element in root.iter():
            element.tag = _ANY_SCHEMA.sub("", element.tag)
        return cls(root, root.findall("Image[Pixels]")[number])

    @property
    def pixels(self) -> Element:
        return self.image.findall("Pixels")[0]

    @property
    def modulo_reference(self) -> Element | None:
        """The image's reference to the annotation that describes its further axes."""
        annotations = self.root.findall("StructuredAnnotations/XMLAnnotation")
        names = {each.get("ID") for each in annotations if each.get("Namespace", "").endswith("modulo")}
        return next((each for each in self.image.findall("AnnotationRef") if each.get("ID") in names), None)


def objection(samples: Samples) -> str | None:
    """What it is of these samples that OME cannot hold, if anything."""
    if samples.dtype.name not in _TYPES or samples.encoding.bits not in (None, 1):
        return f"the type {samples.dtype}"
    if not samples.frame_axes.endswith("YX") or _dimensions(samples) is None:
        return f"the axes {samples.frame_axes}"
    return None


def ome_xml(samples: Samples) -> bytes:
    return serialised(ome_tree(samples))


def serialised(root: Element) -> bytes:
    root.set("xmlns", _SCHEMA)
    return b'<?xml version="1.0" encoding="UTF-8"?>' + ElementTree.tostring(root, "us-ascii", xml_declaration=False)


def ome_tree(samples: Samples) -> Element:
    """The description of the samples, with all that the input's own says of them."""
    metadata = samples.metadata
    source = _source(samples)
    own_dimensions = None if source is None else _dimensions_of_source(source, samples)
    dimensions = own_dimensions or _dimensions(samples) or []
    document = _skeleton(samples, dimensions)
    if source is None:
        _add_optics(document, metadata.optics)
    else:
        if source.modulo_reference is not None and own_dimensions is None:
            source.image.remove(source.modulo_reference)
        _carry_over(source, document)
    _add_modulo(document, dimensions)
    _set_provenance(document, metadata)
    if source is None or not is_as_read(metadata, "voxel_size", "unit", "time_step"):
        _set_calibration(document.pixels, metadata)
    if source is None or not is_as_read(metadata, "channel_names"):
        _set_names(document.pixels, metadata.channel_names)
    if name := metadata._native.get("scene"):
        document.image.set("Name", _printable(name))
    return document.root


def _source(samples: Samples) -> _Document | None:
    """The input's XML, unless the image has since been given other optics."""
    metadata = samples.metadata
    if "ome_xml" not in metadata._native:
        return None
    as_read = metadata._native.get("as_read", {}).get("optics", metadata.optics)
    channels = dict(zip(samples.axes, samples.shape, strict=True)).get("C", 1)
    if metadata.optics not in (as_read, for_channels(as_read, channels)):
        return None
    return _Document.of(*metadata._native["ome_xml"])


def _dimensions(samples: Samples) -> list[_Dimension] | None:
    """The dimensions that hold the stack of planes, slowest first; None if there are too many axes.

    A further axis takes a dimension that is free, or else shares that of the axis before it.
    """
    stack = [(axis, length) for axis, length in zip(samples.frame_axes[:-2], samples.frame, strict=False) if length > 1]
    free = [letter for letter in "ZTC" if letter not in dict(stack)]
    dimensions: list[_Dimension] = []
    for axis, length in stack:
        if axis in "ZTC":
            dimensions.append(_Dimension(axis, length))
        elif free:
            dimensions.append(_Dimension(free.pop(0), length, (axis, length)))
        elif dimensions and dimensions[-1].letter != "C" and dimensions[-1].folded is None:
            shared = dimensions.pop()
            dimensions.append(_Dimension(shared.letter, shared.length * length, (axis, length)))
        else:
            return None
    return dimensions


def _dimensions_of_source(source: _Document, samples: Samples) -> list[_Dimension] | None:
    """The source's own, if its annotation of further axes, with their units and labels, still holds."""
    if source.modulo_reference is None or not is_as_read(samples.metadata, "axes"):
        return None
    lengths = {letter: int(source.pixels.get(f"Size{letter}", 1)) for letter in "ZTC"}
    lengths["C"] //= samples.count
    if math.prod(lengths.values()) != math.prod(samples.frame[:-2]):
        return None
    slowest_first = source.pixels.get("DimensionOrder", "XYCZT")[::-1]
    return [_Dimension(letter, lengths[letter]) for letter in slowest_first if letter in lengths]


def _skeleton(samples: Samples, dimensions: list[_Dimension]) -> _Document:
    """The layout and the type alone."""
    stack = [(dimension.letter, dimension.length) for dimension in dimensions]
    rows, columns = samples.frame[-2:]
    plane = [("Y", rows), ("X", columns)]
    planar, interleaved = 1, 1
    if samples.count > 1 and samples.axes.endswith("S"):
        plane, interleaved = [*plane, ("S", samples.count)], samples.count
    elif samples.count > 1:
        plane, planar = [("S", samples.count), *plane], samples.count
    axes = "".join(axis for axis, _ in stack + plane)
    shape = [length for _, length in stack + plane]
    stored_shape = (math.prod(samples.frame[:-2]), planar, 1, rows, columns, interleaved)

    xml = tifffile.OmeXml(Creator="fastdeblur")
    xml.addimage(bool if samples.encoding.bits == 1 else samples.dtype, shape, stored_shape, axes=axes)
    document = _Document.of(xml.tostring())
    document.root.attrib.pop("UUID", None)  # it is optional, and would make equal images give different files
    return document


def _set_calibration(pixels: Element, metadata: Metadata) -> None:
    pixels.attrib = {name: value for name, value in pixels.attrib.items() if not name.startswith(_CALIBRATION)}
    for axis, size in measured_sizes(metadata).items():
        pixels.set(f"PhysicalSize{axis}", repr(float(size)))
        pixels.set(f"PhysicalSize{axis}Unit", "pixel" if metadata.unit is None else "\N{MICRO SIGN}m")
    if metadata.time_step is not None:
        pixels.set("TimeIncrement", repr(float(metadata.time_step)))


def _set_names(pixels: Element, names: tuple[str, ...]) -> None:
    for number, channel in enumerate(pixels.findall("Channel")):
        channel.attrib.pop("Name", None)
        if number < len(names):
            channel.set("Name", _printable(names[number]))


def _printable(text: str) -> str:
    """The text with escapes for what XML cannot hold."""
    return _NOT_XML.sub(lambda found: ascii(found[0])[1:-1], text)


def _add_optics(document: _Document, optics: Optics) -> None:
    """OME has no place for the sample's index, and states a pinhole only by its size and the magnification."""
    for number, channel in enumerate(document.pixels.findall("Channel")):
        own = optics.of_channel(number)
        if own.kind == "transmitted":
            channel.set("IlluminationType", "Transmitted")
        elif own.kind not in (None, "other"):
            channel.set("AcquisitionMode", next(mode for mode, kind in ACQUISITION_MODES.items() if kind == own.kind))
        for name, wavelengths in (("ExcitationWavelength", own.excitation), ("EmissionWavelength", own.emission)):
            if wavelengths and wavelengths[0]:
                channel.set(name, f"{1000 * wavelengths[0]:.12g}")
    if optics.na is None and optics.immersion is None:
        return

    instrument = Element("Instrument", ID="Instrument:0")
    objective = SubElement(instrument, "Objective", ID="Objective:0")
    settings = Element("ObjectiveSettings", ID="Objective:0")
    if optics.na is not None:
        objective.set("LensNA", repr(float(optics.na)))
    if optics.immersion is not None:
        settings.set("RefractiveIndex", repr(float(optics.immersion)))
    document.root.insert(0, instrument)
    document.image[:0] = [Element("InstrumentRef", ID="Instrument:0"), settings]


def _carry_over(source: _Document, document: _Document) -> None:
    """Give the document all that the source says of one image, but for the layout and type of its pixels."""
    pixels, old_pixels = document.pixels, source.pixels
    pixels.attrib |= {name: value for name, value in old_pixels.attrib.items() if name.startswith(_CALIBRATION)}
    channels, old_channels = pixels.findall("Channel"), old_pixels.findall("Channel")
    if len(channels) == len(old_channels):
        for channel, old_channel in zip(channels, old_channels, strict=True):
            channel.attrib = old_channel.attrib | channel.attrib
            channel[:] = old_channel[:]
    if all(pixels.get(f"Size{axis}") == old_pixels.get(f"Size{axis}") for axis in "ZCT"):
        pixels.extend(old_pixels.findall("Plane"))

    document.image.attrib = source.image.attrib | {"ID": source.image.get("ID", "Image:0")}
    document.image[:] = [pixels if child is old_pixels else child for child in source.image]
    kept = [child for child in source.root if child is source.image or child.tag not in _OF_OTHER_IMAGES]
    document.root[:] = [document.image if child is source.image else child for child in kept]


def _add_modulo(document: _Document, dimensions: list[_Dimension]) -> None:
    """The annotation of the axes that are folded into these dimensions, if any are."""
    modulo = Element("Modulo", namespace=_MODULO_SCHEMA)
    for dimension in dimensions:
        if dimension.folded is not None:
            axis, length = dimension.folded
            kind = _MODULO_TYPES.get(axis, "other")
            SubElement(modulo, f"ModuloAlong{dimension.letter}", Type=kind, Start="0", End=str(length - 1))
    if len(modulo) == 0:
        return

    annotation = _new_annotation(document, "XMLAnnotation", _MODULO_NAMESPACE)
    SubElement(annotation, "Value").append(modulo)
    # tifffile reads only an image's first annotation.
    tags = [child.tag for child in document.image]
    place = tags.index("AnnotationRef") if "AnnotationRef" in tags else len(tags)
    document.image.insert(place, Element("AnnotationRef", ID=annotation.attrib["ID"]))


def _set_provenance(document: _Document, metadata: Metadata) -> None:
    """The annotation with the records of restorations, in place of any that the input had."""
    for annotations in document.root.findall("StructuredAnnotations"):
        stale = {each.get("ID") for each in annotations if each.get("Namespace") == PROVENANCE_NAMESPACE}
        for parent in (annotations, document.image):
            parent[:] = [child for child in parent if child.get("ID") not in stale]
    if metadata._provenance:
        annotation = _new_annotation(document, "CommentAnnotation", PROVENANCE_NAMESPACE)
        SubElement(annotation, "Value").text = as_text(metadata._provenance)
        SubElement(document.image, "AnnotationRef", ID=annotation.attrib["ID"])


def _new_annotation(document: _Document, tag: str, namespace: str) -> Element:
    taken = {element.get("ID") for element in document.root.iter()}
    name = next(name for number in itertools.count() if (name := f"Annotation:{number}") not in taken)
    if document.root.find("StructuredAnnotations") is None:
        document.root.insert(list(document.root).index(document.image) + 1, Element("StructuredAnnotations"))
    return SubElement(document.root.findall("StructuredAnnotations")[0], tag, ID=name, Namespace=namespace)
