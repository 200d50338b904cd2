"""The command's arguments. Nothing here imports NumPy."""

import argparse
import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NoReturn

from fastdeblur import __version__
from fastdeblur.cli.messages import printable

#: The words that ``--psf`` takes before a colon.
PSF_NAMES = (
    *("auto", "points", "stars", "microscope", "widefield", "confocal", "spinning-disk", "two-photon", "light-sheet"),
    *("gaussian", "disk", "motion", "box", "airy", "moffat", "lens"),
)

#: The names that ``--preset`` takes.
PRESET_NAMES = ("microscope", "sky")

_UNITS = {"": 1, "K": 1e3, "M": 1e6, "G": 1e9, "T": 1e12}


class _WithFields(tuple[str, ...]):
    """Choices that may be followed by a colon and fields."""

    def __contains__(self, text: object) -> bool:
        return super().__contains__(str(text).partition(":")[0])


class _Store(argparse.Action):
    """Stores a flag's value, and adds its name to ``given``. A preset replaces only the defaults of the others."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None) -> None:
        setattr(namespace, self.dest, values)
        namespace.given = {*getattr(namespace, "given", ()), self.dest}


class _Parser(argparse.ArgumentParser):
    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.register("action", None, _Store)

    def error(self, message: str) -> NoReturn:
        super().error(printable(message))


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        "fastdeblur",
        description="Remove noise and blur from PNG, TIFF, JPEG, WebP, AVIF, BMP, FITS, OME-Zarr and .npy files, "
        "and from the CZI, ND2, LIF, DeltaVision, OIB and OIF files of microscopes.",
        epilog="example: fastdeblur deblur shaken.png -o sharp.png --psf auto",
    )
    top.add_argument("--version", action="version", version=f"fastdeblur {__version__}")
    commands = top.add_subparsers(dest="command", required=True)
    for name, purpose in (("denoise", "remove noise"), ("deblur", "remove blur and noise")):
        command = commands.add_parser(name, help=purpose, description=f"{purpose.capitalize()}.", allow_abbrev=False)
        command.add_argument("inputs", nargs="+", type=Path, metavar="IN", help="files or folders")
        command.add_argument("-o", "--output", metavar="OUT", help="a file, or a folder for many")
        command.set_defaults(psf=None, same_psf=False, center_psf=False, normalize=True)
        if name == "deblur":
            _add_blur(command)
        _add_restoration(command)
        _add_files(command)
        _add_running(command)
    _add_psf_command(commands)
    demo = commands.add_parser("demo", help="blur and restore a synthetic scene, and save the pictures side by side")
    demo.add_argument("-o", "--output", type=Path, metavar="OUT", help="default: fastdeblur-demo.png, or a free name")
    demo.add_argument("--overwrite", action="store_true", help="replace the file if it exists")
    return top


def parsed(argv: Sequence[str] | None) -> argparse.Namespace:
    top = parser()
    args = top.parse_args(argv)
    if args.command in ("denoise", "deblur") and args.output is None and args.preview is None:
        top.error("the following arguments are required: -o/--output")
    if args.command == "deblur" and args.psf is None and args.preset is None:
        top.error("the following arguments are required: --psf, or a --preset that takes the PSF from the file")
    return args


def check_extension(flag: str, path: Path, accepted: tuple[str, ...]) -> None:
    if path.suffix.lower() not in accepted:
        raise ValueError(f"the extension of {flag} must be one of {', '.join(accepted)}; got {path.suffix!r}")


def _add_blur(command: argparse.ArgumentParser, default: str | None = None) -> None:
    add = command.add_argument_group("blur").add_argument
    add(
        "--psf",
        default=default,
        help="auto estimates it from a photograph, as do auto:gaussian, auto:elliptic, auto:disk, auto:motion and "
        "auto:size=N; points:SIZE measures beads or stars; stars measures each 2-D frame's, at a size that it finds; "
        "microscope takes the kind and the optics from the file; "
        "widefield, confocal, spinning-disk, two-photon or light-sheet name the kind; all take fields, as in "
        "widefield:na=1.4,wavelength=0.46,0.52; or gaussian:SIGMA, gaussian:Z,Y,X, disk:RADIUS, motion:LENGTH,ANGLE, "
        "box:SIZE, airy:RADIUS, moffat:FWHM,BETA, lens:MIDDLE,CORNER, "
        "a file, or a file for each channel as in a.tif,b.tif",
    )
    if default is None:
        add("--same-psf", action="store_true", help="estimate the PSF once, for all images")
    add("--center-psf", action="store_true", help="move a measured PSF to the middle of its array")
    add("--no-resample", dest="resample", action="store_false", help="use a PSF file as it is, whatever its voxel size")
    add("--no-normalize", dest="normalize", action="store_false", help="do not divide the PSF by its sum")


def _add_psf_command(commands: Any) -> None:
    command = commands.add_parser(
        "psf",
        help="write a PSF to a file",
        description="Write the PSF that deblur would use for the first image of a file, or one that needs no image.",
        epilog="examples: fastdeblur psf shaken.png -o psf.tif --plot psf.png; fastdeblur psf --psf disk:4 -o psf.csv",
        allow_abbrev=False,
    )
    add = command.add_argument
    add("input", nargs="?", metavar="IN", help="a photograph, a stack, or an image of beads or stars")
    add("-o", "--output", required=True, type=Path, metavar="OUT", help="a .tif, .fits, .npy, .png, .csv or .txt file")
    add("--plot", type=Path, metavar="FILE", help="also save an enlarged picture of it, as .png, .jpg or .tif")
    add("--overwrite", action="store_true", help="replace outputs that exist")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")
    command.set_defaults(json=False, progress=False)
    _add_blur(command, default="auto")
    add = command.add_argument_group("the image, as for deblur").add_argument
    add("--shape", type=_shape, metavar="Z,Y,X", help="the shape of a microscope's PSF")
    add("--spacing", type=_numbers, metavar="Z,Y,X", help="the voxel size in micrometres (default: from the file)")
    add("--gamma", type=_gamma, metavar="G", help="srgb or an exponent: estimate the PSF in linear light")
    add("--mask", metavar="FILE", help="an image that is 0 at pixels to leave out, finite or auto")
    add("--channel", type=int, default=0, metavar="N", help="which fluorescence channel, from 0")
    add("--axes", type=_axes, help="what each axis is, as in TZYX")
    add("--slices", action="store_true", help="take a volume's first slice, or make a 2-D PSF for it")
    _add_choice_of_image(add)
    add("--max-pixels", type=_count, metavar="N", help="refuse files that claim more")
    add("--workers", type=int, metavar="N", help="threads (default: every core)")


def _add_restoration(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("restoration (values are in the file's own units, such as 0 to 255)").add_argument
    add(
        "--preset",
        choices=PRESET_NAMES,
        help="the model, noise, background and PSF that suit such data, and float32 output; other flags win over it",
    )
    add(
        "--resolution",
        type=float,
        metavar="FWHM",
        help="with --preset sky, the width of the result's stars in pixels (default: half the input's, but at least 2)",
    )
    add("-w", "--weight", type=_weight, default="auto", metavar="W", help="larger smooths more (default: auto)")
    add(
        "--smoothing",
        type=float,
        default=1.0,
        metavar="S",
        help="a factor for the automatic weight: 2 smooths more, and 0.5 keeps more grain and detail (default: 1)",
    )
    add("--preview", type=Path, metavar="FILE", help="only draw one crop at several values of --smoothing; needs no -o")
    add("--same-weight", action="store_true", help="choose the automatic weight once, so that frames do not flicker")
    add(
        "--model",
        default="tv",
        help="tv (default), tv-aniso, tgv, fractional, curvature, or for counts fluorescence or stars; "
        "fields as in tgv:ratio=3",
    )
    add("--refine", action="store_true", help="bring back fine texture after the solve; for photographs")
    add("--solver", help="a solver and its fields, such as SplitBregman:inner=amg (default: the fastest that fits)")
    add("--boundary", choices=("unknown", "reflect", "periodic", "zero"), default="unknown", help="default: unknown")
    add(
        "--noise",
        choices=_WithFields(("gaussian", "poisson", "camera")),
        default="gaussian",
        help="gaussian (default); poisson for photon counts; camera for counts in a camera's units, "
        "or camera:GAIN,OFFSET,READ_NOISE if those are known. camera takes a FITS header's GAIN and RDNOISE "
        "if it has both, camera:header if it has the gain, and camera:auto never",
    )
    add("--background", default="0", metavar="B", help="the sky or haze under counts: a number, a file or auto")
    add(
        "--sigma",
        type=_number_or_name,
        metavar="S",
        help="the noise level, if known: a number, or a map of it in a file, in file.fits[ERR], or in an extension of "
        "each input such as ERR, VAR or WHT",
    )
    add(
        "--sigma-kind",
        choices=("deviation", "variance", "inverse-variance"),
        help="what that map holds (default: as its extension's name says, else deviation)",
    )
    add("--bounds", type=_bounds, metavar="LOW,HIGH", help="limits on the result, as in 0,255 or 0, or --bounds=-1,1")
    add(
        "--mask",
        metavar="FILE",
        help="an image that is 0 where pixels are to be filled in; 'finite' fills in NaN, and 'auto' also clipped, "
        "hot and dead pixels, fill values and blank borders",
    )
    add("--gamma", type=_gamma, metavar="G", help="srgb or an exponent such as 2.2: restore a photo in linear light")
    add("--spacing", type=_numbers, metavar="Z,Y,X", help="the pixel size along each axis (default: from the file)")
    add("--tol", type=float, help="the tolerance at which the solver stops")
    add("--max-iter", type=int, metavar="N", help="the most iterations")


def _add_files(command: argparse.ArgumentParser) -> None:
    group = command.add_argument_group("files")
    add = group.add_argument
    axes = group.add_mutually_exclusive_group().add_argument
    axes(
        "--axes", type=_axes, help="what each axis is, as in TZYX: T time, C channel, S colour (default: from the file)"
    )
    axes(
        "--channel-axis",
        type=_channel_axis,
        default="auto",
        metavar="N",
        help="the colour axis, or none; the rest is space",
    )
    add("--slices", action="store_true", help="restore a volume slice by slice")
    _add_choice_of_image(add)
    add("--max-pixels", type=_count, metavar="N", help="refuse files that claim more (default: 500,000,000)")
    add("-r", "--recursive", action="store_true", help="take subfolders too, and repeat them in the output")
    add(
        "--format",
        choices=("png", "tif", "jpg", "webp", "avif", "bmp", "npy", "fits", "zarr"),
        help="the format in an output folder (default: the input's)",
    )
    add(
        "--dtype",
        metavar="TYPE",
        help="the type to store, such as uint16 or float32 (default: the input's, or a preset's)",
    )
    add("--scale", type=float, default=1.0, metavar="F", help="multiply the values by this as they are stored")
    existing = group.add_mutually_exclusive_group().add_argument
    existing("--overwrite", action="store_true", help="replace outputs that exist")
    existing("--skip-existing", action="store_true", help="leave outputs that exist, to resume a batch")


def _add_choice_of_image(add: Any) -> None:
    add("--series", type=int, metavar="N", help="which image of a file that holds several, from 0")
    add(
        "--hdu",
        type=_hdu,
        metavar="HDU",
        help="the extension of a FITS file, as in 1, SCI or SCI,2 (default: the first image)",
    )


def _hdu(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _add_running(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("running").add_argument
    add("--workers", type=int, metavar="N", help="threads (default: every core)")
    add(
        "--memory", type=_count, metavar="BYTES", help="use tiles only above this, as in 2GB (default: where they help)"
    )
    add("--overlap", type=int, metavar="N", help="pixels that a tile reads beyond its sides (default: from the PSF)")
    add("--scheduler", metavar="ADDRESS", help="solve on this dask.distributed scheduler")
    add("--progress", action="store_true", help="show the bar even if standard error is no terminal")
    add("--json", action="store_true", help="print a line of JSON for each image")
    add("--plot", type=Path, metavar="FILE", help="draw before, after, residual and convergence of the first image")
    add("-v", "--verbose", action="store_true", help="print each step of the solver")
    add("-q", "--quiet", action="store_true", help="print only warnings and errors")


def _weight(text: str) -> float | str:
    return text if text == "auto" else _numbers(text, "auto or a number", 1)[0]


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _gamma(text: str) -> float | str:
    return "srgb" if text.lower() == "srgb" else _numbers(text, "srgb or a number", 1)[0]


def _numbers(text: str, expected: str = "numbers with commas between them", count: int | None = None) -> list[float]:
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) != (count or len(numbers) or 1):
        raise argparse.ArgumentTypeError(f"expected {expected}; got {text!r}")
    return numbers


def _shape(text: str) -> list[int]:
    if not re.fullmatch(r"\d+(,\d+){1,2}", text):
        raise argparse.ArgumentTypeError(f"expected Y,X or Z,Y,X in whole numbers; got {text!r}")
    return [int(word) for word in text.split(",")]


def _bounds(text: str) -> list[float]:
    low, comma, high = text.partition(",")
    return _numbers(f"{low or -math.inf},{high or math.inf}" if comma else text, "LOW,HIGH", 2)


def _axes(text: str) -> str:
    axes = text.upper()
    if set(axes) - set("TCZYXS") or len(set(axes)) < len(axes) or "X" not in axes:
        raise argparse.ArgumentTypeError(f"expected X and any of T, C, Z, Y and S, once each; got {text!r}")
    return axes


def _channel_axis(text: str) -> int | str | None:
    if not re.fullmatch(r"auto|none|-?\d+", text.lower()):
        raise argparse.ArgumentTypeError(f"expected auto, none or the number of an axis; got {text!r}")
    return {"auto": "auto", "none": None}[text.lower()] if text.isalpha() else int(text)


def _count(text: str) -> int:
    match = re.fullmatch(r"(\d+\.?\d*(?:E\d\d?)?) ?([KMGT]?)B?", text.upper())
    if match is None or float(match[1]) * _UNITS[match[2]] < 1:
        raise argparse.ArgumentTypeError(f"expected a number such as 800000, 2e9 or 2G; got {text!r}")
    return int(float(match[1]) * _UNITS[match[2]])
