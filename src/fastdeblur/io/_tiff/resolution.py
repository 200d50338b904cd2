"""The tags for a TIFF file's resolution."""

from dataclasses import replace

from fastdeblur.io._metadata import Metadata, is_as_read, measured_sizes
from fastdeblur.io._optics import Optics
from fastdeblur.io._pictures import sizes_of

#: A numerator and a denominator.
Fraction = tuple[int, int]

NO_UNIT, INCH = 1, 2
#: For each code of the tag ResolutionUnit, the unit and how many of it make an inch.
_UNITS = {INCH: ("inch", 1.0), 3: ("centimeter", 2.54)}
#: No printer or scanner has more dots an inch. A finer resolution is that of a microscope.
_FINEST_PRINT = 10_000
_LARGEST_TERM = 2**32 - 1
_NO_OPTICS = Optics()


def with_resolution(metadata: Metadata, across: Fraction, down: Fraction, code: int) -> Metadata:
    if not all((*across, *down)):
        return metadata
    native = metadata._native.copy()
    native["resolution"], native["unit"] = (across, down), code
    resolution = across[0] / across[1], down[0] / down[1]
    if code not in _UNITS:
        return replace(metadata, voxel_size=sizes_of(resolution), _native=native)
    unit, units_an_inch = _UNITS[code]
    dpi = resolution[0] * units_an_inch, resolution[1] * units_an_inch
    known_unit = unit if min(dpi) > _FINEST_PRINT else None
    return replace(metadata, voxel_size=sizes_of(resolution), dpi=dpi, unit=known_unit, _native=native)


def resolution_of(metadata: Metadata) -> tuple[Fraction, Fraction, int]:
    """What to store: the resolution across and down, and the code of its unit."""
    native = metadata._native
    if "unit" in native and is_as_read(metadata, "voxel_size", "unit"):
        across, down = native["resolution"]
        return across, down, native["unit"]
    if metadata.dpi and metadata.unit is None:
        return _fraction(metadata.dpi[0]), _fraction(metadata.dpi[1]), INCH
    return (1, 1), (1, 1), NO_UNIT


def _fraction(value: float) -> Fraction:
    """The value to as many decimals as there is room for."""
    denominator = 1
    while round(value * denominator) / denominator != value and 10 * denominator * max(value, 1) <= _LARGEST_TERM:
        denominator *= 10
    return min(round(value * denominator), _LARGEST_TERM), denominator


def needs_description(metadata: Metadata) -> bool:
    """Whether the metadata say more than the tags can."""
    has_calibration = bool(measured_sizes(metadata)) or metadata.time_step is not None
    has_channels = bool(metadata.channel_names) or metadata.optics != _NO_OPTICS
    return has_calibration or has_channels or "ome_xml" in metadata._native
