"""A floor under the shadows of a photograph that is deblurred in linear light.

A camera's tone curve is steeper than the one that ``gamma`` names, so the light of dark tones beside bright ones is
judged wrongly and undershoots to zero. The curve is so steep there that this draws a black rim along every bright edge.
"""

import numpy as np

from fastdeblur._core.problem import Array

#: The result stays above this share of the darkest tone that the photograph has within the PSF's reach.
_SHARE_OF_DARKEST = 0.75
#: The floor is at most this share of white, so that thin dark lines such as print can still become dark.
_HIGHEST_FLOOR = 0.2
#: Tones are means over this many pixels along each axis, so that noise does not lower the floor.
_TONE_SIDE = 3


def lift_shadows(restored: Array, photograph: Array, mask: Array | None, psf: Array, white: float) -> None:
    """Raise the encoded result to its floor, in place. All arrays but the PSF have their channels first."""
    from scipy import ndimage

    highest = _HIGHEST_FLOOR * white
    for channel, (result, values) in enumerate(zip(restored, photograph, strict=True)):
        if result.min() >= highest:
            continue
        tones = values.astype(result.dtype)
        if mask is not None:  # what was not observed says nothing against the result
            np.copyto(tones, result, where=~mask[channel])
        darkest = ndimage.minimum_filter(ndimage.uniform_filter(tones, _TONE_SIDE), psf.shape)
        floor = np.minimum(_SHARE_OF_DARKEST * darkest, highest)
        np.maximum(result, floor, out=result, where=floor > 0)
