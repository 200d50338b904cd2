"""What the keywords of a FITS header say about the camera, the axes, the pixels' size and the image's past."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from astropy.io import fits

from fastdeblur._core.camera import Camera
from fastdeblur.io._axes import planes_of
from fastdeblur.io._metadata import are_valid_axes
from fastdeblur.io._provenance import Record, records_in

#: Our own keyword for the letters of the axes, slowest first.
AXES = "FDAXES"

_GAIN = ("EGAIN", "GAIN")
_READ_NOISE = ("RDNOISE", "READNOIS", "RON")
_EXPOSURE = ("EXPTIME", "EXPOSURE")
_MOSAIC = ("BAYERPAT", "COLORTYP")
#: These give arcseconds a pixel. The last two are followed by the number of an axis.
_PIXEL_SCALE, _PIXEL_SCALE_OF_AXIS = ("PIXSCALE", "PIXELSCL", "PIXSCL", "SECPIX"), ("PIXSCAL", "SECPIX")
_CELESTIAL = re.compile(r"(RA|DEC)(-|$)|.(LON|LAT)|..(LN|LT)")
_ARCSECONDS = {"deg": 3600, "degree": 3600, "degrees": 3600, "arcmin": 60, "arcsec": 1, "mas": 1e-3}

# Values of BUNIT, in lower case and without "per pixel".
_PER_PIXEL = re.compile(r"(/ *|per +)pix(el)?|pix(el)?(\^|\*\*)?-1")
_COUNTS = re.compile(r"|(adu|dn|du|count|cnt|ct|data ?(number|value|unit)|pixel ?value)s?")
_ELECTRON = r"(e-?|el|(photo-?)?electrons?|photons?)"
_ELECTRONS = re.compile(_ELECTRON)
_ELECTRONS_A_SECOND = re.compile(_ELECTRON + r" *((/ *|per +)(s|sec|second)|[ .*]s(\^|\*\*)?-1)")


def axes_of(header: Any, ndim: int) -> str:
    stated = _first([header], [AXES])
    return stated if are_valid_axes(stated, ndim) and "S" not in stated else planes_of(ndim, "I")


def camera_of(headers: Sequence[Any]) -> Camera | None:
    """The camera, if the headers tell how many electrons a unit of the image is. The read noise is in electrons."""
    electrons = _electrons_a_unit(headers)
    if electrons is None:
        return None
    return Camera(1 / electrons, 0, (read_noise_of(headers) or 0) / electrons)


def _electrons_a_unit(headers: Sequence[Any]) -> float | None:
    """GAIN is that of the detector. It often stays in the header after the image has been converted to another unit."""
    unit = _PER_PIXEL.sub("", str(_first(headers, ["BUNIT"]) or "").lower()).strip(" []")
    if _COUNTS.fullmatch(unit):
        return _positive(headers, _GAIN)
    if _ELECTRONS.fullmatch(unit):
        return 1.0
    if _ELECTRONS_A_SECOND.fullmatch(unit):
        return _positive(headers, _EXPOSURE)
    return None


def provenance_of(header: Any) -> tuple[Record, ...]:
    """The records of restorations, which are wrapped at their spaces over cards of HISTORY."""
    return records_in(" ".join(str(line) for lines in _values([header], ["HISTORY"]) for line in lines))


def arcseconds_of(headers: Sequence[Any]) -> dict[str, float] | None:
    """A pixel's size on the sky. The coordinates win, since other keywords often outlast a change of the grid."""
    sizes = {}
    for number, axis in ((1, "X"), (2, "Y")):
        own_keywords = [f"{keyword}{number}" for keyword in _PIXEL_SCALE_OF_AXIS]
        size = _step_on_sky(headers[0], number) or _positive(headers, [*own_keywords, *_PIXEL_SCALE])
        if size is None:
            return None
        sizes[axis] = size
    return sizes


def _step_on_sky(header: Any, axis: int) -> float | None:
    """The arcseconds between pixels along one of the first two axes, by the header's celestial coordinates."""
    if not _CELESTIAL.match(str(_first([header], [f"CTYPE{axis}"]))):
        return None
    steps = [_number(header, f"CD{row}_{axis}", 0) for row in (1, 2)]
    if not any(steps):
        scales = [_number(header, f"CDELT{row}", 1) for row in (1, 2)]
        steps = [scales[row - 1] * _number(header, f"PC{row}_{axis}", float(row == axis)) for row in (1, 2)]
    unit = str(_first([header], [f"CUNIT{axis}"]) or "deg").strip().lower()
    size = math.hypot(*steps) * _ARCSECONDS.get(unit, 0)
    is_placeholder = math.isclose(size, _ARCSECONDS["deg"])  # the standard's default
    return size if 0 < size < math.inf and not is_placeholder else None


def _number(header: Any, keyword: str, default: float) -> float:
    value = _first([header], [keyword])
    return float(value) if isinstance(value, int | float) else default


def read_noise_of(headers: Sequence[Any]) -> float | None:
    return _positive(headers, _READ_NOISE)


def mosaic_of(headers: Sequence[Any], shape: tuple[int, ...]) -> str | None:
    """The pattern of colour filters. Programs leave it in the header when they make three planes of the mosaic."""
    pattern = str(_first(headers, _MOSAIC) or "").strip().upper()
    has_colour_planes = len(shape) == 3 and shape[0] == 3
    return pattern if re.fullmatch(r"[RGBCMYW]{4,}", pattern) and not has_colour_planes else None


def _first(headers: Sequence[Any], keywords: Sequence[str]) -> Any:
    return next(iter(_values(headers, keywords)), None)


def _positive(headers: Sequence[Any], keywords: Sequence[str]) -> float | None:
    for value in _values(headers, keywords):
        with suppress(TypeError, ValueError):
            if 0 < float(value) < math.inf:
                return float(value)
    return None


def _values(headers: Sequence[Any], keywords: Sequence[str]) -> list[Any]:
    """The values of those cards that are there and can be parsed, the first keyword's first."""
    values = []
    for keyword in keywords:
        for header in headers:
            with suppress(KeyError, fits.VerifyError):
                values.append(header[keyword])
    return values
