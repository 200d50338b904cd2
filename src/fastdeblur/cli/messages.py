"""The command's words for the library's options, and text that is safe to print."""

import re

from fastdeblur._core.wording import Vocabulary, alternatives

#: The options whose flag is not their name with hyphens.
_FLAGS = {"center": "--center-psf"}
#: Advice by its topic, where the command's differs from Python's by more than an option's spelling.
_PHRASES = {
    "cube": "for a cube of bands, give a 2-D PSF or none",
    "default solver": "leave out --solver",
    "finite mask": "--mask finite",
    "flat PSF": "say what each axis is with --axes",
    "given camera": "--noise camera:GAIN,OFFSET,READ_NOISE",
    "many axes": "say what each axis is with --axes",
    "PSF for each channel": "--psf",
    "PSF of a stack": "for a microscope stack use --psf widefield, confocal or points:SIZE",
    "separate channels": "with --axes and a C for their axis, as in YXC",
    "tiles": "lower --memory to restore it in tiles",
}


class Flags(Vocabulary):
    """Options as flags."""

    def option(self, name: str, values: tuple[object, ...]) -> str:
        flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
        if not values or values[0] is True or values[0] is ...:
            return flag
        if values[0] is False:
            return flag.replace("--", "--no-", 1)
        if name == "size":
            return f"--psf auto:size={values[0]}"
        if name == "family":
            return f"--psf auto:{values[0]}"
        if isinstance(values[0], tuple):  # the equals sign lets a negative number follow
            return f"{flag}={','.join('' if value is None else f'{value:g}' for value in values[0])}"
        return f"{flag} {alternatives(['none' if value is None else str(value) for value in values])}"

    def phrase(self, topic: str, python: str) -> str:
        return _PHRASES.get(topic, python)


def printable(text: str) -> str:
    """The text with escapes for what would steer a terminal: control characters, and those that turn the writing."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]", lambda found: ascii(found[0])[1:-1], text)


def explained(error: BaseException) -> str:
    """An error as one line, with its notes."""
    if isinstance(error, OSError) and error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    text = str(error) or type(error).__name__
    notes = getattr(error, "__notes__", ())
    return f"{text}. {' '.join(notes)}" if notes else text
