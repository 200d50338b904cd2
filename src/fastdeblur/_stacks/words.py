"""Options as the command spells them, such as ``tgv:ratio=3``, turned into the library's objects."""

import dataclasses
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from fastdeblur import solvers
from fastdeblur._core import checks
from fastdeblur._core.camera import Camera
from fastdeblur._core.wording import option
from fastdeblur._driver import registry
from fastdeblur.io import Metadata
from fastdeblur.models.base import Model
from fastdeblur.solvers.base import Solver

_CAMERA_FIELDS = ("gain", "offset", "read_noise")
_CAMERA_FORM = "camera:GAIN,OFFSET,READ_NOISE"


def value_of(word: str) -> Any:
    """A field's value: a number, a truth value, or else the word."""
    for kind in (int, float):
        with suppress(ValueError):
            return kind(word)
    return {"true": True, "false": False}.get(word.lower(), word)


def name_and_words(text: str) -> tuple[str, list[str]]:
    """What comes before the colon, and the words between the commas after it."""
    name, _, rest = text.partition(":")
    return name, rest.split(",") if rest else []


def fields_of(
    words: list[str], accepted: Sequence[str], positional: Sequence[str] = (), of: str = ""
) -> dict[str, Any]:
    """The values of words such as ``na=1.4``. The first words may leave out the ``positional`` names."""
    fields = {}
    for place, word in enumerate(filter(None, words)):
        name, has_name, value = word.partition("=")
        if not has_name and place < len(positional):
            name, value = positional[place], word
        name = checks.one_of(f"each field of {of}" if of else "each field", name.lower(), accepted)
        fields[name] = value_of(value)
    return fields


def model_of(text: str) -> Model:
    name, words = name_and_words(text)
    return _with_fields("model", registry.model_of(option("model"), name), words)


def solver_of(text: str) -> Solver:
    """A solver by its class's name, in any case and with or without hyphens."""
    name, words = name_and_words(text)
    public = (getattr(solvers, title) for title in solvers.__all__ if title != "Solver")
    kinds = {kind.__name__: kind for kind in public if isinstance(kind, type) and issubclass(kind, Solver)}
    titles = {title.lower(): title for title in kinds}
    title = checks.one_of(option("solver"), titles.get(name.lower().replace("-", ""), name), kinds)
    return _with_fields("solver", kinds[title](), words)


@dataclasses.dataclass(frozen=True)
class NoiseRequest:
    """The ``noise`` option, and what it asks of a file's header.

    Attributes
    ----------
    header
        ``"needed"``; ``"if complete"``, that is with the read noise; or ``"ignored"``.
    changes
        The words for fields that win over the header's.
    """

    noise: Any
    header: str = "ignored"
    changes: tuple[str, ...] = ()

    @classmethod
    def of(cls, noise: Any) -> "NoiseRequest":
        if not isinstance(noise, str) or noise.partition(":")[0] != "camera":
            return cls(noise)
        _, words = name_and_words(noise)
        if not words:
            # On amateurs' cameras GAIN is a mere setting, but then there is no RDNOISE.
            return cls("camera", "if complete")
        if words[0] == "auto":
            return cls("camera")
        if words[0] == "header":
            _with_fields("noise", Camera(1), words[1:])
            return cls("camera", "needed", tuple(words[1:]))
        names_gain = any(word.startswith("gain=") for word in words) or "=" not in words[0]
        if len(words) > len(_CAMERA_FIELDS) or not names_gain:
            raise ValueError(f"{option('noise', noise)}: the form is {_CAMERA_FORM}, and the gain is needed")
        return cls(_with_fields("noise", Camera(1), words, _CAMERA_FIELDS))

    def camera_of(self, metadata: Metadata) -> Camera | None:
        """The camera that an image's file states, if that is asked for."""
        if self.header == "needed":
            if metadata.camera is None:
                raise ValueError(f"it has no header with GAIN or EGAIN; give {option('noise', _CAMERA_FORM)}")
            return _with_fields("noise", metadata.camera, list(self.changes))
        if self.header == "if complete" and metadata.states_read_noise:
            return metadata.camera
        return None


def _with_fields(name: str, default: Any, words: list[str], positional: Sequence[str] = ()) -> Any:
    """A model, solver or camera with some fields changed."""
    accepted = [field.name for field in dataclasses.fields(default)]
    changes = fields_of(words, accepted, positional, of=option(name))
    try:
        return dataclasses.replace(default, **changes)
    except TypeError as error:
        raise ValueError(f"{option(name)}: {error}") from None
