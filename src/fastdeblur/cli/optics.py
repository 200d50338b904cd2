"""A microscope's PSF from the fields of ``--psf`` and from what the file says."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from fastdeblur import psf
from fastdeblur._core import checks
from fastdeblur._core.problem import Array
from fastdeblur.cli.arguments import value_of
from fastdeblur.cli.voxels import Calibration

_NEEDED = {"widefield": ("na", "wavelength"), "confocal": ("na", "excitation", "emission")}
_OPTIONAL = ("immersion", "sample", "depth", "vector")
FIELDS = {"widefield": (*_NEEDED["widefield"], *_OPTIONAL), "confocal": (*_NEEDED["confocal"], "pinhole", *_OPTIONAL)}
#: Beyond these sides, a larger widefield PSF changes little.
_DEEPEST, _WIDEST = 127, 255


def fields_of(name: str, words: list[str]) -> dict[str, Any]:
    """Those that are needed may come first without their names."""
    named = [word if "=" in word else f"{field}={word}" for field, word in zip(_NEEDED[name], words, strict=False)]
    pairs = (word.partition("=") for word in named + words[len(named) :])
    return {checks.one_of("each field", field.lower(), FIELDS[name]): value_of(value) for field, _, value in pairs}


def psf_of(
    name: str,
    given: Mapping[str, Any],
    stated: Mapping[str, float],
    calibration: Calibration | None,
    image_shape: list[int],
    shape: list[int] | None,
    note: Callable[[str], None],
) -> Array:
    """What is given wins over what the file has ``stated``."""
    known = {"immersion": 1.515, **stated} | ({"wavelength": stated["emission"]} if "emission" in stated else {})
    fields = {field: value for field in FIELDS[name] if (value := (known | dict(given)).get(field)) is not None}
    if missing := [field for field in _NEEDED[name] if field not in fields]:
        example = ",".join(f"{field}={'1.4' if field == 'na' else '0.52'}" for field in missing)
        raise ValueError(f"no file states the {' or '.join(missing)}; give that, as in --psf {name}:{example}")
    axes = "ZYX"[-len(shape or image_shape) :]
    if calibration is None or not (calibration.absolute or calibration.given) or set(axes) - calibration.sizes.keys():
        raise ValueError(f"no file states the voxel size with its unit; give --spacing {','.join(axes)} in micrometres")
    voxel = [calibration.sizes[axis] for axis in axes]
    make = getattr(psf, name)
    if shape is None:
        make([1] * len(axes), voxel, **fields)  # checks the fields
        shape = _shape_for(name, fields, voxel, image_shape)
    settings = ", ".join(f"{field} {value:.4g}" for field, value in fields.items())
    values = make(shape, voxel, **fields)
    note(
        f"{name} PSF of {' x '.join(map(str, shape))} voxels of {' x '.join(f'{n:.4g}' for n in voxel)} um: {settings}"
    )
    return values


def _shape_for(name: str, fields: Mapping[str, Any], voxel: list[float], image_shape: list[int]) -> list[int]:
    """A widefield PSF links any two planes of the stack. A confocal one ends a few focal widths away."""
    sides = [min(2 * n - 1, _DEEPEST) for n in image_shape[:-2]] + [min(n | 1, _WIDEST) for n in image_shape[-2:]]
    if name == "widefield":
        return sides
    lateral = fields["emission"] / fields["na"] * (1.5 + fields.get("pinhole", 1))
    axial = 2 * lateral * fields["immersion"] / fields["na"] + 0.2 * fields.get("depth", 0)
    reaches = [axial, lateral, lateral][-len(sides) :]
    return [min(n, 2 * math.ceil(reach / size) + 1) for n, reach, size in zip(sides, reaches, voxel, strict=True)]
