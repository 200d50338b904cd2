"""The library's messages, in the command's words."""

import re

_FLAGS = {
    "pass overwrite=True": "pass --overwrite",
    "pass dtype='float64'": "pass --dtype float64",
    "pass size=": "pass --psf auto:size=",
    "use fastdeblur.psf.widefield, confocal or from_points": "use --psf widefield, confocal or points:SIZE",
    "pass center=True": "pass --center-psf",
    "pass mask=np.isfinite(image)": "pass --mask finite",
    "mask='auto'": "--mask auto",
    "use model='tv', 'tgv' or 'fractional'": "use --model tv, tgv or fractional",
    "and use the default solver": "and leave out --solver",
    "with Restorer.map in place of channel_axis": "with --axes and a C for their axis, as in YXC",
    "pass dtype='uint8' (with scale=255": "pass --dtype uint8 (with --scale 255",
    "raise max_pixels": "raise --max-pixels",
    "raise max_iter or tol": "raise --max-iter or --tol",
    "raise memory or lower overlap": "raise --memory or lower --overlap",
    "raise overlap": "raise --overlap",
    "give a weight or sigma": "give --weight or --sigma",
    "with series=": "with --series",
    "as background=": "as --background",
    "use model='tv'": "use --model tv",
    "boundary='zero'": "--boundary zero",
    "model='stars'": "--model stars",
    "background='auto'": "--background auto",
    "noise='camera'": "--noise camera",
    "noise=fastdeblur.Camera(gain, offset, read_noise)": "--noise camera:GAIN,OFFSET,READ_NOISE",
    "noise='poisson'": "--noise poisson",
    "fastdeblur.restore_tiled works within a memory budget": "lower --memory to restore it in tiles",
}


def printable(text: str) -> str:
    """The text with escapes for what would steer a terminal: control characters, and those that turn the writing."""
    return re.sub("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]", lambda found: ascii(found[0])[1:-1], text)


def explained(problem: BaseException | str) -> str:
    """An error or a warning as one line that names flags in place of keyword arguments."""
    if isinstance(problem, OSError) and problem.filename and problem.strerror:
        text = f"{problem.filename}: {problem.strerror}"
    else:
        text = str(problem) or type(problem).__name__
    for keyword, flag in _FLAGS.items():
        text = text.replace(keyword, flag)
    return re.sub(r"bounds=\((\S+), None\)", r"--bounds=\1,", text)
