"""What goes wrong with files."""


class FileWarning(UserWarning):
    """Something was lost in writing a file, or a file looks wrong. The message begins with the file's name.

    It reports clipped values, blanks or a calibration that a format cannot hold, a PSF that is off its centre, and
    whatever the library behind a format has to say about a file.

    Examples
    --------
    >>> import warnings
    >>> import fastdeblur as fd
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always")
    ...     fd.io.write("bright.png", [[100, 300]], dtype="uint8")
    >>> caught[0].category.__name__
    'FileWarning'
    """


class UnreadableError(ValueError):
    """Why a file cannot be read, in words that follow its name, as in "it is truncated"."""


class UnwritableError(ValueError):
    """Why a format cannot hold an image, in words that follow the output's name."""
