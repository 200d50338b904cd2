"""What the stored numbers of a TIFF file stand for: shades of grey, colours, or entries of a palette."""

from typing import Any, NamedTuple

import numpy as np

from fastdeblur._core.memmaps import copy_mapped, in_memory
from fastdeblur._core.problem import Array
from fastdeblur.io._boxes import boxes
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._metadata import COLOUR_SAMPLES, Colour, Native
from fastdeblur.io._request import Request

_MIN_IS_WHITE, _MIN_IS_BLACK, _RGB, _PALETTE, _CMYK, _YCBCR = 0, 1, 2, 3, 5, 6
_COLOURS: dict[int, Colour] = {_MIN_IS_WHITE: "grey", _MIN_IS_BLACK: "grey", _RGB: "rgb", _CMYK: "cmyk"}
_JPEG_COMPRESSIONS = (6, 7)


class Picture(NamedTuple):
    """Samples with 0 for black, of which the first ``colours`` along the last axis are no alpha."""

    samples: Array
    colour: Colour
    colours: int
    bits: int | None
    native: Native


def interpreted(tiff: Any, pages: list[Any], samples: Array, request: Request) -> Picture:
    """The picture that these samples show. There is a page for each plane, or one for all."""
    page, native = pages[0], Native()
    photometric, bits = int(page.photometric), page.bitspersample
    if not isinstance(bits, int):
        raise UnreadableError(f"its layout is not supported ({bits} bits a sample)")
    if samples.dtype == bool:
        samples = samples.view(np.uint8)

    if photometric == _PALETTE and _has_display_table(tiff):
        native["table"] = {"colormap": page.colormap, "photometric": None}
        photometric = _MIN_IS_BLACK
    elif photometric == _MIN_IS_WHITE and _has_display_table(tiff):
        native["table"] = {"photometric": _MIN_IS_WHITE}
        photometric = _MIN_IS_BLACK
    elif photometric == _RGB and samples.shape[-1] == 1 < page.samplesperpixel:  # the samples are named as channels
        photometric = _MIN_IS_BLACK
    elif photometric == _PALETTE and (samples.shape[-1] == 1 or bits == 8):
        samples = _looked_up(pages, samples, request)
        photometric, bits = _RGB, 8 * samples.itemsize
    elif photometric == _YCBCR and page.compression in _JPEG_COMPRESSIONS:  # the decoder has converted it
        photometric = _RGB
    if photometric not in _COLOURS:
        name = getattr(page.photometric, "name", photometric)
        raise UnreadableError(f"its colour model, {name}, is not supported")

    colour = _COLOURS[photometric]
    colours = COLOUR_SAMPLES[colour]
    if colour == "grey" and not any(page.extrasamples):  # none of the samples is an opacity
        colours = samples.shape[-1]
    if samples.shape[-1] < colours:
        raise UnreadableError(f"it claims to be {colour.upper()} but has {samples.shape[-1]} samples a pixel")

    is_unsigned = samples.dtype.kind == "u"
    if is_unsigned and bits < 8:
        shades = np.rint(np.arange(2**bits) * (255 / (2**bits - 1))).astype(np.uint8)
        samples = request.mapped(shades.take, samples, np.uint8)
    if photometric == _MIN_IS_WHITE:
        samples = _inverted(samples, colours, bits, request)
        native["inverted"] = True
    depth = bits if is_unsigned and bits < 8 * samples.itemsize else None
    return Picture(samples, colour, colours, depth, native)


def _has_display_table(tiff: Any) -> bool:
    """These programs store a table for display, and the stored numbers are the measurements."""
    return tiff.is_lsm or (tiff.is_imagej and not tiff.imagej_metadata.get("8bitcolor"))


def _inverted(samples: Array, colours: int, bits: int, request: Request) -> Array:
    if samples.dtype.kind != "u":
        raise UnreadableError(f"it is min-is-white with {samples.dtype} values, for which black is not defined")
    white = 2 ** max(bits, 8) - 1
    result = request.mapped(lambda values: white - values, samples, samples.dtype.newbyteorder("="))
    if samples.shape[-1] > colours:
        copy_mapped(result[..., colours:], samples[..., colours:])
    return result


def _looked_up(pages: list[Any], samples: Array, request: Request) -> Array:
    """The colours of each plane, from its own page's palette, and then any alpha, which has 8 bits."""
    indices, alpha = samples[..., 0], samples[..., 1:]
    palettes = _narrowed(np.stack([page.colormap.T for page in pages]))
    result = request.array((*indices.shape, 3 + alpha.shape[-1]), palettes.dtype)
    colours = result[..., :3]
    planes = list(np.ndindex(indices.shape[:-2])) if len(pages) > 1 else [()]
    for plane, palette in zip(planes, palettes, strict=True):
        for box in boxes(indices[plane].shape):
            copy_mapped(colours[plane][box], palette[in_memory(indices[plane][box])])
    if alpha.size:
        widening = palettes.dtype.type(np.iinfo(palettes.dtype).max // 255)
        copy_mapped(result[..., 3:], request.mapped(lambda values: values * widening, alpha, palettes.dtype))
    return result


def _narrowed(palettes: Array) -> Array:
    """TIFF's palettes have 16 bits. Programs with 8 store them as they are, or times 256, or times 257."""
    if palettes.max() < 256:
        return palettes.astype(np.uint8)
    has_16_bits = (palettes % 257).any() and (palettes % 256).any()
    return palettes if has_16_bits else (palettes >> 8).astype(np.uint8)
