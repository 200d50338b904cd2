"""The arguments of each channel's optical PSF: what the user gives, else what the file states, else what is usual."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fastdeblur import psf
from fastdeblur._core import checks
from fastdeblur._core.problem import Array
from fastdeblur._stacks.words import value_of
from fastdeblur.io import Optics

#: The word for whatever kind of microscope the file states.
ANY_KIND = "microscope"
TRANSMITTED = "transmitted"


@dataclass(frozen=True)
class Kind:
    """A kind of microscope: its PSF, the fields that this needs, and those of its own that have a default."""

    psf: Callable[..., Array]
    needed: tuple[str, ...]
    optional: tuple[str, ...] = ()

    @property
    def fields(self) -> tuple[str, ...]:
        return *self.needed, *self.optional, "immersion", "sample", "depth", "vector"


KINDS = {
    "widefield": Kind(psf.widefield, ("na", "wavelength")),
    "confocal": Kind(psf.confocal, ("na", "excitation", "emission"), ("pinhole",)),
    "spinning-disk": Kind(psf.spinning_disk, ("na", "excitation", "emission"), ("pinhole", "pinhole_spacing")),
    "two-photon": Kind(psf.two_photon, ("na", "excitation")),
    "light-sheet": Kind(psf.light_sheet, ("na", "wavelength", "thickness")),
}

#: Two names of one thing. Each kind's function takes one of them.
SYNONYMS = {"wavelength": "emission", "emission": "wavelength"}
#: The fields that may have a value for each channel.
BY_CHANNEL = ("kind", "wavelength", "excitation", "emission", "pinhole", "thickness")

_AIR, _OIL = 1.0, 1.515
#: The middle of the visible spectrum, in micrometres.
_WHITE_LIGHT = 0.55
#: A given value contradicts a stated one if they differ by more than this share. Media differ by a few percent.
_SLACK, _SLACK_OF_INDICES = 0.1, 0.02


@dataclass(frozen=True)
class Request:
    """What the user says of a microscope.

    Attributes
    ----------
    word
        A kind of microscope, or `ANY_KIND`.
    given
        The values of each field: one for all channels, or one for each.
    """

    word: str
    given: Mapping[str, tuple[Any, ...]]

    @classmethod
    def of(cls, word: str, words: list[str]) -> "Request":
        """Places tell the fields of the words without a name, if they can. Else such a word continues a list."""
        positional = KINDS[word].needed if word in KINDS else ()
        words = [text for text in words if text]
        by_places = _places_tell(words, positional)
        given: dict[str, tuple[Any, ...]] = {}
        name, is_list = "", False
        for place, text in enumerate(words):
            if "=" in text:
                name, _, text = text.partition("=")
                name = checks.one_of("each field", name.lower(), _accepted_fields(word))
                given[name], is_list = (), name in BY_CHANNEL and not by_places
            elif not is_list and place < len(positional):
                name = positional[place]
                given[name] = ()
            elif name not in BY_CHANNEL:
                raise ValueError(f"{text} needs the name of its field; only {', '.join(BY_CHANNEL)} take a list")
            given[name] += (_checked_value(name, value_of(text)),)
        return cls(word, given)


def _places_tell(words: list[str], positional: tuple[str, ...]) -> bool:
    """Whether each word without a name stands in the place of a field that no other word names."""
    named = {text.partition("=")[0].lower() for text in words if "=" in text}
    named |= {SYNONYMS[name] for name in named if name in SYNONYMS}
    places = (place for place, text in enumerate(words) if "=" not in text)
    return all(place < len(positional) and positional[place] not in named for place in places)


def _accepted_fields(word: str) -> list[str]:
    if word == ANY_KIND:
        return ["kind", "fit", "grid", *dict.fromkeys(name for kind in KINDS.values() for name in kind.fields)]
    fields = (*KINDS[word].fields, "fit") if word == "widefield" else KINDS[word].fields
    return [*fields, "grid", *(SYNONYMS[name] for name in fields if name in SYNONYMS)]


def _checked_value(name: str, value: Any) -> Any:
    if name == "kind":
        return checks.one_of(name, value, (*KINDS, TRANSMITTED))
    if name == "fit":
        return checks.one_of(name, value, (True, False))
    if name == "grid":
        return checks.integer(name, value, 1)
    if name != "vector":
        checks.number(name, value)
    return value


@dataclass(frozen=True)
class ChannelOptics:
    """The PSF of one channel.

    Attributes
    ----------
    kind
        One of `KINDS`; `TRANSMITTED` if the channel is to be left as it is; or None if nobody says.
    fields
        The arguments of that kind's function, or of any kind's if it is not known.
    assumed
        The names of those that neither the user nor the file gives.
    doubts
        What to warn of.
    """

    kind: str | None
    fields: Mapping[str, Any]
    assumed: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def missing(self) -> list[str]:
        """The fields that are needed and not known. An unknown kind is taken to need what a widefield one does."""
        if self.kind == TRANSMITTED:
            return []
        lacking = [name for name in KINDS[self.kind or "widefield"].needed if name not in self.fields]
        return lacking if self.kind is not None else ["kind", *lacking]


def channel_optics(request: Request, stated: Mapping[int, Optics]) -> dict[int, ChannelOptics]:
    """The optics of each of these channels. Transmitted light is restored only where there is no fluorescence."""
    kinds = dict.fromkeys(stated, request.word) if request.word in KINDS else {}
    if "kind" in request.given:
        kinds = _spread("kind", request.given["kind"], _fluorescent(stated, {}), list(stated))
    restored = _fluorescent(stated, kinds if len(request.given.get("kind", ())) == len(stated) else {})

    given = {name: _spread(name, values, restored, list(stated)) for name, values in request.given.items()}
    found = dict.fromkeys(stated, ChannelOptics(TRANSMITTED, {}))
    for channel in restored:
        if kinds.get(channel) != TRANSMITTED:
            own = {name: values[channel] for name, values in given.items() if name != "kind"}
            found[channel] = _merged(kinds.get(channel), own, stated[channel])
    return found


def _fluorescent(stated: Mapping[int, Optics], given_kinds: Mapping[int, str]) -> list[int]:
    """The channels that are not of transmitted light, or all if there are no others."""
    channels = [channel for channel, optics in stated.items() if given_kinds.get(channel, optics.kind) != TRANSMITTED]
    return channels or list(stated)


def _spread(name: str, values: tuple[Any, ...], restored: list[int], channels: list[int]) -> dict[int, Any]:
    """A field's value for each channel that is restored. A list may leave out the channels of transmitted light."""
    if len(values) == 1:
        return dict.fromkeys(restored, values[0])
    for listed in (channels, restored):
        if len(values) == len(listed):
            return dict(zip(listed, values, strict=True))
    count = "1 channel" if len(channels) == 1 else f"{len(channels)} channels"
    raise ValueError(f"the PSF's {name} has {len(values)} values, but it serves {count}")


def _merged(given_kind: str | None, given: Mapping[str, Any], optics: Optics) -> ChannelOptics:
    kind, doubts = _kind(given_kind, optics)
    stated = stated_fields(optics)
    known = stated | {SYNONYMS[name]: value for name, value in given.items() if name in SYNONYMS} | dict(given)
    if "immersion" not in given and known.get("immersion", math.inf) <= known.get("na", 0):
        # Acquisition programs write an index of 1 where nobody has set one.
        doubts.append(f"the file's immersion, {known.pop('immersion'):.4g}, is impossible for an na of {known['na']:g}")

    usual = {"pinhole": 1, "immersion": _AIR if known.get("na", 1) < _AIR else _OIL}
    if optics.kind == TRANSMITTED:
        usual["wavelength"] = _WHITE_LIGHT
    if kind is None:
        return ChannelOptics(None, known)

    values = usual | known
    fields = {name: values[name] for name in KINDS[kind].fields if name in values}
    for name, value in fields.items():
        slack = _SLACK_OF_INDICES if name in ("immersion", "sample") else _SLACK
        if name in known and name in stated and not math.isclose(value, stated[name], rel_tol=slack):
            doubts.append(f"the file's {name} is {stated[name]:.4g}, but the PSF's is {value:.4g}")
    return ChannelOptics(kind, fields, tuple(name for name in fields if name not in known), tuple(doubts))


def _kind(given: str | None, optics: Optics) -> tuple[str | None, list[str]]:
    """The kind of PSF to use, if that is known, and what to warn of."""
    if optics.kind == TRANSMITTED:
        doubt = "it is of transmitted light, which a PSF describes only roughly, and only in bright field"
        return given or "widefield", [doubt]
    if given is None:
        is_scanned = optics.kind is None and optics.pinhole is not None
        return "confocal" if is_scanned else (optics.kind if optics.kind in KINDS else None), []
    if optics.kind in KINDS and optics.kind != given:
        return given, [f"the file's microscope is {optics.kind}, but the PSF is {given}"]
    return given, []


def stated_fields(optics: Optics) -> dict[str, Any]:
    """What a file says of one channel, by the names of the fields."""
    (emission,), (excitation,) = optics.emission or (None,), optics.excitation or (None,)
    fields = {
        "na": optics.na,
        "wavelength": emission,
        "emission": emission,
        "excitation": excitation,
        "pinhole": optics.pinhole,
        "immersion": optics.immersion,
        "sample": optics.sample,
    }
    return {name: value for name, value in fields.items() if value is not None}
