"""``--sigma``: a number, a file, or an extension of each input, that holds deviations, variances or weights."""

import argparse
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import fastdeblur as fd
from fastdeblur.io._paths import file_and_hdu, format_of

#: What an extension holds, by its name, or by the class that Astropy names in ``UTYPE``.
_KINDS = {
    **dict.fromkeys(("ERR", "ERROR", "ERRORS", "SIGMA", "RMS", "STD", "STDDEV", "STDDEVUNCERTAINTY"), "deviation"),
    **dict.fromkeys(("VAR", "VARIANCE", "STAT", "VARIANCEUNCERTAINTY"), "variance"),
    **dict.fromkeys(("IVAR", "INVVAR", "WHT", "WEIGHT", "WEIGHTS", "INVERSEVARIANCE"), "inverse-variance"),
}


def map_file(args: argparse.Namespace) -> str | None:
    """The flag's value if it names a file. The name of an extension has no dot and no folder."""
    text = getattr(args, "sigma", None)
    if not isinstance(text, str):
        return None
    path, _ = file_and_hdu(text)
    return text if path.exists() or path.suffix or len(path.parts) > 1 else None


def sigma_for_all(args: argparse.Namespace) -> Any:
    """The option that serves every input; None if each has its own."""
    if not isinstance(args.sigma, str):
        if args.sigma_kind is not None:
            raise ValueError("--sigma-kind says what a map holds, so --sigma must name a file or an extension")
        return args.sigma
    name = map_file(args)
    if name is None:
        return None
    path, hdu = file_and_hdu(name)
    image = fd.io.read(path, max_pixels=args.max_pixels or fd.io.MAX_PIXELS, hdu=hdu)
    assert image.metadata is not None
    sigma, stored_as = _deviations(image, args.sigma_kind), format_of(path)
    names_axes = stored_as is None or stored_as.name != "npy"
    return fd.io.describe(sigma, fd.io.Metadata(image.metadata.axes)) if names_axes else sigma


def with_own_map(image: fd.io.Image, path: Path, args: argparse.Namespace) -> fd.io.Image:
    """The image with the map from another extension of its file, if the flag names one."""
    extension = getattr(args, "sigma", None)
    if not isinstance(extension, str) or map_file(args) is not None:
        return image
    assert image.metadata is not None
    header = image.metadata.header
    if header is None:
        raise ValueError(f"--sigma {extension}: there is no such file, and only a FITS file has extensions")

    # In a file of several detectors, each image and its map share a version.
    names = [extension] if "," in extension else [f"{extension},{header.get('EXTVER', 1)}", extension]
    found = None
    for name in names[:-1]:
        with suppress(ValueError):
            found = fd.io.read(path, max_pixels=args.max_pixels or fd.io.MAX_PIXELS, hdu=name)
    if found is None:
        found = fd.io.read(path, max_pixels=args.max_pixels or fd.io.MAX_PIXELS, hdu=names[-1])
    image.metadata = replace(image.metadata, _sigma=_deviations(found, args.sigma_kind))
    return image


def _deviations(image: fd.io.Image, kind: str | None) -> np.ndarray:
    """A map as standard deviations. A variance or a weight that is not above 0 leaves its pixel out."""
    header = getattr(image.metadata, "header", None) or {}
    stated = (_KINDS.get(str(header.get(keyword, "")).strip().upper()) for keyword in ("UTYPE", "EXTNAME"))
    kind = kind or next(filter(None, stated), "deviation")
    values = np.asarray(image, np.result_type(image.dtype, np.float32))
    if kind == "deviation":
        return values
    roots = np.sqrt(np.where(values > 0, values, np.nan))
    return roots if kind == "variance" else 1 / roots
