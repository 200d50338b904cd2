"""A microscope's PSF, from the fields that the user gives and from what the file says."""

import math
from collections.abc import Mapping
from typing import Any

from fastdeblur import psf
from fastdeblur._core.problem import Array
from fastdeblur._core.wording import option
from fastdeblur._stacks.psf_sources import LOG, PSFSource, Subject
from fastdeblur._stacks.words import fields_of
from fastdeblur.io import Optics

_NEEDED = {"widefield": ("na", "wavelength"), "confocal": ("na", "excitation", "emission")}
_OPTIONAL = ("immersion", "sample", "depth", "vector")
FIELDS = {"widefield": (*_NEEDED["widefield"], *_OPTIONAL), "confocal": (*_NEEDED["confocal"], "pinhole", *_OPTIONAL)}

_OIL = 1.515
#: Beyond these sides, a larger widefield PSF changes little.
_DEEPEST, _WIDEST = 127, 255
#: A confocal PSF ends this many times ``emission / na`` beyond its pinhole, which is counted in the same unit.
_CONFOCAL_REACH = 1.5
#: A mismatch of the refractive indices spreads a PSF along Z by at most about this share of its depth.
_SPREAD_BY_DEPTH = 0.2


class Microscope(PSFSource):
    """A function of `fastdeblur.psf` for each channel. What the user gives wins over what the file states."""

    def __init__(self, kind: str, words: list[str]) -> None:
        self._kind = kind
        self._given = fields_of(words, FIELDS[kind], positional=_NEEDED[kind])

    def psf_for(self, subject: Subject) -> Array:
        fields = self._fields(subject.optics)
        frame_shape = subject.frame.layout.shape
        voxel = _voxel_size(subject, "ZYX"[-len(subject.psf_shape or frame_shape) :])

        make = getattr(psf, self._kind)
        shape = subject.psf_shape
        if shape is None:
            make([1] * len(voxel), voxel, **fields)  # this checks the fields, from which the shape follows
            shape = self._shape_for(fields, voxel, frame_shape)
        values = make(shape, voxel, **fields)

        sides, sizes = " x ".join(map(str, shape)), " x ".join(f"{size:.4g}" for size in voxel)
        settings = ", ".join(f"{name} {value:.4g}" for name, value in fields.items())
        LOG.info(f"{self._kind} PSF of {sides} voxels of {sizes} um: {settings}")
        return values

    def _fields(self, optics: Optics) -> dict[str, Any]:
        (emission,), (excitation,) = optics.emission or (None,), optics.excitation or (None,)
        stated = {
            "na": optics.na,
            "wavelength": emission,
            "emission": emission,
            "excitation": excitation,
            "immersion": optics.immersion or _OIL,
        }
        known = stated | self._given
        fields = {name: known[name] for name in FIELDS[self._kind] if known.get(name) is not None}
        if missing := [name for name in _NEEDED[self._kind] if name not in fields]:
            example = ",".join(f"{name}={1.4 if name == 'na' else 0.52}" for name in missing)
            remedy = option("psf", f"{self._kind}:{example}")
            raise ValueError(f"no file states the {' or '.join(missing)}; give that, as in {remedy}")
        return fields

    def _shape_for(self, fields: Mapping[str, Any], voxel: list[float], frame: tuple[int, ...]) -> tuple[int, ...]:
        """A widefield PSF links any two planes of the stack. A confocal one ends a few focal widths away."""
        deep = [min(2 * n - 1, _DEEPEST) for n in frame[:-2]]
        wide = [min(n | 1, _WIDEST) for n in frame[-2:]]
        largest = (*deep, *wide)
        if self._kind == "widefield":
            return largest

        lateral = fields["emission"] / fields["na"] * (_CONFOCAL_REACH + fields.get("pinhole", 1))
        axial = 2 * lateral * fields["immersion"] / fields["na"] + _SPREAD_BY_DEPTH * fields.get("depth", 0)
        reaches = [axial, lateral, lateral][-len(frame) :]
        sides = [2 * math.ceil(reach / size) + 1 for reach, size in zip(reaches, voxel, strict=True)]
        return tuple(map(min, sides, largest))


def _voxel_size(subject: Subject, axes: str) -> list[float]:
    """The voxel's sides in micrometres."""
    grid = subject.grid
    sizes = grid.along(axes) if grid is not None and (grid.in_micrometres or grid.is_given) else None
    if sizes is None:
        raise ValueError(
            f"no file states the voxel size with its unit; give {option('spacing')} {','.join(axes)} in micrometres"
        )
    return sizes
