"""The pedestal of a measured PSF: a camera's offset or a background that was not subtracted."""

import numpy as np
from scipy import ndimage

from fastdeblur._core.problem import Array

#: The share of the PSF's sum at which a pedestal spoils the result.
_COSTLY = 0.1


def pedestal(psf: Array) -> str | None:
    """What to say if the PSF levels off above 0 well within its array. Wings, however wide, keep falling."""
    if psf.size < 15 or max(psf.shape) < 9:
        return None
    psf = psf / psf.sum()
    used = psf.reshape(-1)[:: psf.size // 512 | 1]
    used = np.sort(used[used != 0])
    if not used.size or abs(used[used.size // 4]) * psf.size < _COSTLY / 4:
        return None
    psf = psf[*(slice(places.min(), places.max() + 1) for places in psf.nonzero())]  # centring pads with zeros
    radii = np.sqrt(sum(np.ix_(*(np.linspace(-1, 1, n) ** 2 * (n > 1) for n in psf.shape))))
    outer = psf[radii > 0.8 * np.max(radii)]
    inner = psf[(radii > 0.65 * np.max(radii)) & (radii <= 0.8 * np.max(radii))]
    if not inner.size:
        return None
    level, noise = float(outer.mean()), float(outer.std())
    height, fall = float(psf.max()) - level, float(np.median(inner) - np.median(outer))
    error = 3 * noise / min(inner.size, outer.size) ** 0.5
    if abs(level) * psf.size < _COSTLY or abs(level) < error or height <= 8 * noise or height < 0.1 * level:
        return None
    if abs(fall) > min(0.2 * abs(level), 0.03 * height) + error:
        return None
    if np.mean(np.abs(ndimage.uniform_filter(psf, 5)) < abs(level) / 3) > 0.1:  # a widefield cone is dark at its sides
        return None
    if psf.ndim == 3:  # and in a narrow array, at the corners of its plane of focus
        focus = np.unravel_index(psf.argmax(), psf.shape)[0]
        if abs(psf[focus][radii[focus] > 0.8 * radii[focus].max()].mean()) < abs(level) / 2:
            return None
    return (
        f"the PSF stands on a pedestal, a constant background that makes up {level * psf.size:.0%} of its sum and is "
        "taken for blur; subtract that offset, the level of its corners, from the PSF"
    )
