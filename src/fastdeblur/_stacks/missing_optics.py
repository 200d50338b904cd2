"""The one message that asks for all that an optical PSF lacks, with the options that would give it."""

from collections.abc import Mapping
from typing import Any

from fastdeblur._core.wording import alternatives, option
from fastdeblur._stacks.optical_fields import BY_CHANNEL, KINDS, SYNONYMS, TRANSMITTED, ChannelOptics, Request
from fastdeblur._stacks.psf_sources import Acquisition

#: What a message calls each field that can be lacking, and a value to show its form.
_FIELDS = {
    "kind": ("kind of microscope", "widefield"),
    "na": ("numerical aperture", 1.4),
    "wavelength": ("emission wavelength", 0.52),
    "emission": ("emission wavelength", 0.52),
    "excitation": ("excitation wavelength", 0.488),
    "thickness": ("thickness of the light sheet", 3),
}
_TWO_PHOTON_EXCITATION = 0.92


def check_complete(request: Request, channels: Mapping[int, ChannelOptics], acquisition: Acquisition) -> None:
    """Raise an error if a field of any channel, or the voxel size, is not known."""
    restored = {number: channel for number, channel in channels.items() if channel.kind != TRANSMITTED}
    missing = [name for name in _FIELDS if any(name in channel.missing for channel in restored.values())]
    if "wavelength" in missing and "emission" in missing:
        missing.remove("wavelength")

    things = [_named(name, restored) for name in missing]
    remedies = [option("psf", _completed(request, missing, restored))] if missing else []
    if restored and acquisition.voxel_size() is None:
        things.append("voxel size with its unit")
        remedies.append(_spacing(acquisition))
    if not things:
        return

    message = f"no file states the {alternatives(things)}; give {' '.join(remedies)}"
    if missing:
        message += ", with your own values"
    if acquisition.has_pages and acquisition.voxel_size() is None:
        message += f". If the pages are separate images and no volume, give {option('spacing')} Y,X"
    if "kind" in missing:
        message += f". {_other_kinds(restored)}"
    raise ValueError(message)


def _lacks(channel: ChannelOptics, name: str) -> bool:
    return name in channel.missing or SYNONYMS.get(name) in channel.missing


def _named(name: str, channels: Mapping[int, ChannelOptics]) -> str:
    title, _ = _FIELDS[name]
    lacking = [str(number) for number, channel in channels.items() if _lacks(channel, name)]
    if len(lacking) == len(channels):
        return title
    return f"{title} of channel{'s' * (len(lacking) > 1)} {', '.join(lacking)}"


def _completed(request: Request, missing: list[str], channels: Mapping[int, ChannelOptics]) -> str:
    """The user's words, with an example for each field that is lacking."""
    fields = dict(request.given)
    for name in missing:
        values = tuple(_value(name, channel) for channel in channels.values())
        is_shared = name not in BY_CHANNEL or (name in ("kind", "thickness") and len(set(values)) == 1)
        fields[name] = values[:1] if is_shared else values
    words = [f"{name}={','.join(map(_spelt, values))}" for name, values in fields.items()]
    return f"{request.word}:{','.join(words)}"


def _value(name: str, channel: ChannelOptics) -> Any:
    """The channel's value if it has one, and else an example."""
    _, example = _FIELDS[name]
    if name == "kind":
        return channel.kind or example
    if name == "excitation" and channel.kind == "two-photon":
        example = _TWO_PHOTON_EXCITATION
    return channel.fields.get(name, channel.fields.get(SYNONYMS.get(name, name), example))


def _spelt(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value).lower()


def _spacing(acquisition: Acquisition) -> str:
    """The option with a letter for each size that is not known."""
    grid = acquisition.grid
    known = grid.sizes if grid is not None and (grid.in_micrometres or grid.is_given) else {}
    axes = "Z" * acquisition.has_pages + acquisition.space
    sizes = [_spelt(known[axis]) if axis in known else axis for axis in axes]
    return f"{option('spacing')} {','.join(sizes)} in micrometres"


def _other_kinds(channels: Mapping[int, ChannelOptics]) -> str:
    """A sentence on the kinds to choose from, and on what more each of them would need."""
    unknown = [channel for channel in channels.values() if channel.kind is None]
    kinds = []
    for word, kind in KINDS.items():
        further = [name for name in kind.needed if name in ("excitation", "thickness")]
        lacking = [name for name in further if any(name not in channel.fields for channel in unknown)]
        kinds.append(f"{word} (with {lacking[0]}=)" if lacking else word)
    return f"The kind is {alternatives(kinds)}; for any other, give an image of a bead as {option('psf')}"
