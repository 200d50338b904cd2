"""What has been inferred from an image, so that its tiles or the rest of its series need not infer it again."""

from dataclasses import dataclass

from fastdeblur._core.camera import Camera
from fastdeblur._estimation.camera import CameraFit
from fastdeblur._estimation.defects import Findings
from fastdeblur._estimation.noise import NoiseModel
from fastdeblur.models.base import Model


@dataclass(frozen=True, eq=False)
class Estimates:
    """Values in the user's units. A restoration takes those that are here, and infers those that are None.

    Attributes
    ----------
    model
        The user's model, with the fields that were left open filled in.
    noise
        The noise that refinement takes out.
    camera
        What ``noise="camera"`` stands for, from the image or from its file.
    camera_fit
        How that camera was estimated; None if it was not.
    background
        Each channel's level, for ``background="auto"``.
    sigma
        The median of a map of the noise.
    defects
        What a search of the whole image found. The frame's mask then leaves out all that is to be left out.
    """

    weight: float | tuple[float, ...] | None = None
    model: Model | None = None
    noise: NoiseModel | None = None
    camera: Camera | None = None
    background: tuple[float, ...] | None = None
    defects: Findings | None = None
    camera_fit: CameraFit | None = None
    sigma: float | None = None

    @property
    def has_effective_camera(self) -> bool:
        return self.camera_fit is not None and not self.camera_fit.is_measured


NOTHING_KNOWN = Estimates()
