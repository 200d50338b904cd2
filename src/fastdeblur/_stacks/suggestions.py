"""The line that suggests a preset to a user whose data it would suit."""

from fastdeblur._core.wording import option
from fastdeblur._stacks.frames import StackCall
from fastdeblur._stacks.optics import Microscope
from fastdeblur._stacks.psf_sources import LOG
from fastdeblur.io import Metadata


def suggest_preset(call: StackCall, metadata: Metadata) -> None:
    """Log the line, unless the user has chosen a preset, a model of counts or a weight."""
    options = call.options
    if options.preset is not None or options.noise != "gaussian" or options.weight != "auto":
        return
    if _is_from_microscope(call, metadata):
        LOG.info(
            f"for a fluorescence microscope's images, {option('preset', 'microscope')} gives a better result: "
            "it takes the noise for that of photons, keeps the light above 0, and stores floats"
        )


def _is_from_microscope(call: StackCall, metadata: Metadata) -> bool:
    if any(isinstance(source, Microscope) for source in call.sources):
        return True
    optics = metadata.optics
    return optics.kind is not None or optics.emission is not None
