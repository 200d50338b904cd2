"""A microscope's PSF for each channel, of a size that suits the frame."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fastdeblur._core.problem import Array
from fastdeblur._core.result import DataWarning, warn
from fastdeblur._core.wording import option
from fastdeblur._stacks.aperture import effective_aperture
from fastdeblur._stacks.depth import DEPTHS, depths_of, field_over_depth
from fastdeblur._stacks.missing_optics import check_complete
from fastdeblur._stacks.optical_fields import KINDS, SYNONYMS, TRANSMITTED, ChannelOptics, Request, channel_optics
from fastdeblur._stacks.psf_sources import LOG, Acquisition, PSFSource, Subject
from fastdeblur.psf.field import Field

#: Beyond these sides, a larger widefield PSF changes little.
_DEEPEST, _WIDEST = 127, 255
#: A scanned PSF ends this many times ``wavelength / na`` beyond its pinhole, which is counted in the same unit.
_SCANNED_REACH = 1.5
#: A mismatch of the refractive indices spreads a PSF along Z by at most about this share of its depth.
_SPREAD_BY_DEPTH = 0.2
#: This many thicknesses from its middle, a Gaussian light sheet has 0.2% of its intensity.
_SHEET_REACH = 1.5
#: The rings around a cone of light are kept out to this many times ``wavelength / na``.
_RINGS_REACH = 5


class Microscope(PSFSource):
    """A function of `fastdeblur.psf` for each channel. What the user gives wins over what the file states."""

    def __init__(self, word: str, words: list[str]) -> None:
        self._request = Request.of(word, words)
        self.lists_channels = any(len(values) > 1 for values in self._request.given.values())

    def check(self, acquisition: Acquisition) -> None:
        check_complete(self._request, self._channels(acquisition), acquisition)

    def leaves_unchanged(self, acquisition: Acquisition, channel: int) -> bool:
        return self._channels(acquisition)[channel].kind == TRANSMITTED

    def recipe(self, acquisition: Acquisition, channel: int) -> dict[str, Any]:
        optics = self._channels(acquisition)[channel]
        effective = acquisition.effective_apertures.get(channel)
        return {
            "source": self.origin,
            "kind": optics.kind,
            **optics.fields,
            **({} if effective is None else {"effective_na": effective}),
            "voxel_size": acquisition.voxel_size(),
            "assumed": optics.assumed,
        }

    def psf_for(self, subject: Subject) -> Array | Field | None:
        acquisition = subject.acquisition
        self.check(acquisition)
        channels = self._channels(acquisition)
        optics = channels[subject.channel]
        if optics.kind == TRANSMITTED:
            return None
        about = f"channel {subject.channel}: " if len(channels) > 1 else ""
        for doubt in optics.doubts:
            warn(about + doubt, DataWarning)
        self._warn_of_given_fields(channels, acquisition)

        effective, depths = self._with_effective_aperture(optics, subject, about), self._depths(optics, subject)
        values = _computed(effective if depths is None else _at_depth(effective, depths[-1]), subject)
        sides = " x ".join(map(str, values.shape))
        sizes = " x ".join(f"{size:.4g}" for size in acquisition.voxel_size() or ())
        LOG.info(f"{about}{optics.kind} PSF of {sides} voxels of {sizes} um: {_settings(optics)}")
        if depths is None:
            return values
        LOG.info(
            f"{about}the PSF follows the depth from {depths[0]:.3g} to {depths[-1]:.3g} um; "
            f"grid=1 among the fields of {option('psf')} keeps one PSF"
        )
        sized = replace(subject, psf_shape=values.shape)  # the deepest PSF is the largest
        planes = subject.frame.layout.shape[0]
        return field_over_depth(lambda depth: _computed(_at_depth(effective, depth), sized), depths, planes)

    def _depths(self, optics: ChannelOptics, subject: Subject) -> Array | None:
        """The depths of a field's PSFs, if the user gives a volume a sample whose index is not the immersion's."""
        voxel, given, fields = subject.acquisition.voxel_size(), self._request.given, optics.fields
        if "sample" not in given or subject.space != "ZYX" or voxel is None or not subject.is_real:
            return None
        assert optics.kind is not None
        KINDS[optics.kind].psf([1, 1, 1], voxel, **fields)  # this checks the fields
        planes = subject.frame.layout.shape[0]
        count = min(given.get("grid", (DEPTHS,))[0], planes)
        if count == 1 or fields["sample"] == fields["immersion"]:
            return None
        return depths_of(fields, planes, voxel[0], count)

    def _with_effective_aperture(self, optics: ChannelOptics, subject: Subject, about: str) -> ChannelOptics:
        """The optics with the aperture that a widefield volume shows, if ``fit`` or the preset asks for that."""
        (fits,) = self._request.given.get("fit", (subject.options.preset == "microscope",))
        voxel = subject.acquisition.voxel_size()
        if not fits or optics.kind != "widefield" or subject.space != "ZYX" or voxel is None:
            return optics
        KINDS[optics.kind].psf([1, 1, 1], voxel, **optics.fields)  # this checks the fields
        aperture = effective_aperture(subject.frame, voxel, optics.fields)
        if aperture == optics.fields["na"]:
            return optics
        subject.acquisition.effective_apertures[subject.channel] = aperture
        LOG.info(
            f"{about}the stack's haze is that of an na of {aperture:.3g}, which the PSF takes; "
            f"fit=false among the fields of {option('psf')} keeps {optics.fields['na']:.3g}"
        )
        return replace(optics, fields={**optics.fields, "na": aperture})

    def _channels(self, acquisition: Acquisition) -> dict[int, ChannelOptics]:
        return channel_optics(self._request, acquisition.optics)

    def _warn_of_given_fields(self, channels: Mapping[int, ChannelOptics], acquisition: Acquisition) -> None:
        """Warn of a field that no channel's kind takes, and of one wavelength for channels that must differ in it."""
        for name, values in self._request.given.items():
            users = [number for number, each in channels.items() if {name, SYNONYMS.get(name)} & set(each.fields)]
            if not users and name not in ("kind", "fit", "grid"):
                warn(f"the PSF's {name} is ignored, since this kind of microscope has no use for it", DataWarning)
            has_none_stated = not any(acquisition.optics[number].emission for number in users)
            if name in SYNONYMS and len(values) == 1 and len(users) > 1 and has_none_stated:
                listed = f"{name}={','.join([f'{values[0]:g}'] * len(users))}"
                warn(
                    f"one wavelength serves all {len(users)} channels; {option('psf')} takes one for each, "
                    f"as in {listed}",
                    DataWarning,
                )


def _at_depth(optics: ChannelOptics, depth: float) -> ChannelOptics:
    return replace(optics, fields={**optics.fields, "depth": float(depth)})


def _settings(optics: ChannelOptics) -> str:
    settings = []
    for name, value in optics.fields.items():
        text = f"{name} {str(value).lower()}" if name == "vector" else f"{name} {value:.4g}"
        settings.append(f"{text} (assumed)" if name in optics.assumed else text)
    return ", ".join(settings)


def _computed(optics: ChannelOptics, subject: Subject) -> Array:
    """The PSF along the frame's axes. A section or a line gets the part of the PSF that passes through its centre."""
    assert optics.kind is not None
    make, space = KINDS[optics.kind].psf, subject.acquisition.space
    axes = "ZYX" if "Z" in space else "YX"
    sizes = dict(zip(space, subject.acquisition.voxel_size() or (), strict=True))
    voxel = [sizes.get(axis, sizes[space[-1]]) for axis in axes]

    shape = subject.psf_shape
    if shape is None:
        make([1] * len(axes), voxel, **optics.fields)  # this checks the fields, from which the shape follows
        lengths = dict(zip(space, subject.frame.layout.shape, strict=True))
        shape = tuple(_side(optics, axis, lengths[axis], sizes[axis]) for axis in space)
    sides = dict(zip(space, shape, strict=True))
    return make([sides.get(axis, 1) for axis in axes], voxel, **optics.fields).reshape(shape)


def _side(optics: ChannelOptics, axis: str, length: int, size: float) -> int:
    """The PSF's side along an axis of a frame. At most it links any two planes, and is as wide as the frame."""
    largest = min(2 * length - 1, _DEEPEST) if axis == "Z" else min(length | 1, _WIDEST)
    axial, lateral = _reaches(optics.kind, optics.fields)
    reach = min((axial if axis == "Z" else lateral) / size, largest)
    return min(2 * math.ceil(reach) + 1, largest)


def _reaches(kind: str | None, fields: Mapping[str, Any]) -> tuple[float, float]:
    """How far the PSF reaches along Z and across, in micrometres. One that has haze has no end."""
    na, immersion = fields["na"], fields["immersion"]
    if kind == "light-sheet":
        axial = _SHEET_REACH * fields["thickness"]
        cone_radius = axial * math.tan(math.asin(na / immersion))
        return axial, cone_radius + _RINGS_REACH * fields["wavelength"] / na
    if kind == "confocal":
        lateral = fields["emission"] / na * (_SCANNED_REACH + fields["pinhole"])
    elif kind == "two-photon":
        lateral = fields["excitation"] / na * _SCANNED_REACH
    else:
        return math.inf, math.inf
    return 2 * lateral * immersion / na + _SPREAD_BY_DEPTH * fields.get("depth", 0), lateral
