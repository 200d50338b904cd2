"""Writing several images into one OME-TIFF file, each as it arrives."""

import math
from collections.abc import Iterable
from typing import BinaryIO
from xml.etree.ElementTree import Element

import tifffile

from fastdeblur.io._errors import UnwritableError
from fastdeblur.io._ifd import NATIVE_ORDER, Flavour
from fastdeblur.io._samples import Samples
from fastdeblur.io._tiff import ome_writing, writing


def write(file: BinaryIO, images: Iterable[Samples]) -> None:
    """The file is BigTIFF, since its size is not known at the start. The description is written last."""
    roots: list[Element] = []
    pages = 0
    with tifffile.TiffWriter(tifffile.FileHandle(file, "wb", name="image.tif"), bigtiff=True, ome=False) as writer:
        for samples in images:
            stored = writing.with_rows(samples)
            if (objection := ome_writing.objection(stored)) is not None:
                raise UnwritableError(
                    f"OME-TIFF cannot hold {objection}; name a folder, which gets a file for each image"
                )
            layout = writing.layout_of(samples, "ome", {}, Flavour(NATIVE_ORDER, True))
            layout["description"] = None if roots else "OME"
            writing.write_pages(writer, file, stored, layout, "ome")
            roots.append(_renumbered(ome_writing.ome_tree(stored), len(roots), pages))
            pages += math.prod(stored.frame[:-2])
            del samples, stored  # the next image is made before the loop rebinds them
    file.seek(0)
    with tifffile.TiffFile(file, name="image.tif") as tiff:
        tiff.pages.first.tags["ImageDescription"].overwrite(ome_writing.serialised(_joined(roots)))


def _renumbered(root: Element, number: int, first_page: int) -> Element:
    """The description of a file's only image, for the image of this number whose planes begin at this page."""
    for element in root.iter():
        kind, _, place = element.get("ID", "").partition(":")
        if kind == "Annotation":
            element.set("ID", f"{kind}:{number}:{place}")
        elif kind:
            element.set("ID", f"{kind}:{number}{place.removeprefix('0')}")
        if element.tag == "TiffData":
            element.set("IFD", str(first_page + int(element.get("IFD", 0))))
    return root


def _joined(roots: list[Element]) -> Element:
    joined = Element("OME", roots[0].attrib)
    for tag in ("Instrument", "Image"):
        joined.extend(element for root in roots for element in root.findall(tag))
    annotations = Element("StructuredAnnotations")
    annotations.extend(element for root in roots for element in root.findall("StructuredAnnotations/*"))
    if len(annotations):
        joined.append(annotations)
    return joined
