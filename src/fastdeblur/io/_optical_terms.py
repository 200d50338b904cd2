"""The words in which files name a kind of microscope and an immersion medium."""

import re

from fastdeblur.io._optics import Kind

#: The acquisition modes of OME-XML, which CZI shares. The first of each kind is the one to write.
ACQUISITION_MODES: dict[str, Kind] = {
    "WideField": "widefield",
    "TotalInternalReflection": "widefield",
    "TIRF": "widefield",
    "LaserScanningConfocalMicroscopy": "confocal",
    "LaserScanningConfocal": "confocal",
    "SpinningDiskConfocal": "spinning-disk",
    "MultiPhotonMicroscopy": "two-photon",
    "SecondHarmonicGenerationImaging": "two-photon",
    "SPIM": "light-sheet",
    "BrightField": "transmitted",
    "SlitScanConfocal": "other",
    "SweptFieldConfocal": "other",
    "StructuredIllumination": "other",
    "NearFieldScanningOpticalMicroscopy": "other",
    "STED": "other",
    "PALM": "other",
    "STORM": "other",
}
#: Their methods of contrast that need no fluorescence.
_TRANSMITTED_CONTRASTS = (
    *("Brightfield", "Phase", "DIC", "HoffmanModulation"),
    *("ObliqueIllumination", "PolarizedLight", "Darkfield"),
)

#: A pattern for the words of each medium, and its refractive index. "Silicone oil" must be met before "oil".
_MEDIA = (
    (r"silicone?|sil", 1.406),
    (r"oil", 1.515),
    (r"glyc(erol|erine?)?", 1.47),
    (r"water(dipping)?|wi", 1.333),
    (r"air|dry", 1.0),
)


def kind_of(mode: str | None, illumination: str | None, contrast: str | None) -> Kind | None:
    """The kind of a channel with this acquisition mode, type of illumination and method of contrast."""
    if contrast in _TRANSMITTED_CONTRASTS or (illumination == "Transmitted" and contrast != "Fluorescence"):
        return "transmitted"
    return ACQUISITION_MODES.get(mode or "")


def index_of(text: str | None) -> float | None:
    """The refractive index of the medium that a word names, or that an objective's name has among its words."""
    words = re.findall(r"[a-z]+", (text or "").lower())
    for pattern, index in _MEDIA:
        if any(re.fullmatch(pattern, word) for word in words):
            return index
    return None
