"""Nikon ND2, through the package nd2. A file is a run of frames with all their channels, taken in nested loops."""

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import IO, Any, NamedTuple

import nd2

from fastdeblur._core.problem import Array
from fastdeblur.io._errors import UnreadableError
from fastdeblur.io._optical_terms import index_of
from fastdeblur.io._optics import Kind, Optics, airy_units
from fastdeblur.io._vendors import scenes
from fastdeblur.io._vendors.scenes import Channel, Place, Scene
from fastdeblur.io._vendors.settings import positive, scaled, scanner_kind, wavelength

#: The loops that are axes of one image. Each turn of any other is a scene.
_LETTERS = {"TimeLoop": "T", "NETimeLoop": "T", "ZStackLoop": "Z"}
#: The kind for each flag of a channel's modality. The first that is set counts.
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("transmitDetector", "brightfield", "phaseContrast", "diContrast"), "transmitted"),
    **dict.fromkeys(("SIM", "iSIM", "RCM", "VCS", "sora", "liveSR", "dsdConfocal"), "other"),
    **dict.fromkeys(("sweptFieldConfocalSlit", "sweptFieldConfocalPinhole"), "other"),
    "multiphoton": "two-photon",
    "spinningDiskConfocal": "spinning-disk",
    "laserScanConfocal": "confocal",
    "fluorescence": "widefield",
}
_COLOURS = 3


class _Settings(NamedTuple):
    """What holds for all of a file's scenes."""

    micrometres: Mapping[str, float | None] = {}
    channels: Sequence[Channel] = ()
    time_step: float | None = None
    rows_are_times: bool = False


class _Unmapped:
    """A file that the library can only read. It would map a real one, whose pages would then pile up in memory."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def __getattr__(self, name: str) -> Any:
        return getattr(self._file, name)


@contextmanager
def _opened(path: Path) -> Iterator[list[Scene]]:
    with path.open("rb") as handle, nd2.ND2File(_Unmapped(handle)) as file:
        try:
            loops = file.experiment
        except ValueError as error:
            if "ChunkMap" not in str(error):
                raise
            raise UnreadableError("it is truncated or damaged (the index at its end is missing)") from error
        axes: dict[int, str] = {}
        for level, loop in enumerate(loops):
            if loop.type in _LETTERS and _LETTERS[loop.type] not in axes.values():
                axes[level] = _LETTERS[loop.type]
        others = {level: loop.count for level, loop in enumerate(loops) if level not in axes}
        settings = _settings(file, axes)
        yield [_scene(file, axes, turns, settings) for turns in scenes.combinations(others)]


read, series_count = partial(scenes.read, _opened), partial(scenes.series_count, _opened)


def _scene(file: Any, axes: Mapping[int, str], turns: Mapping[int, int], settings: _Settings) -> Scene:
    """The frames at these turns of the loops that are no axes. Both mappings go by a loop's level."""
    loops, attributes = file.experiment, file.attributes
    sizes = {letter: loops[level].count for level, letter in axes.items()}
    is_colour = file.components_per_channel == _COLOURS
    sizes["C"] = attributes.componentCount // (_COLOURS if is_colour else 1)
    is_kymograph = "T" not in sizes and settings.rows_are_times
    sizes |= {"T" if is_kymograph else "Y": attributes.heightPx, "X": attributes.widthPx}
    if is_colour:
        sizes["S"] = _COLOURS

    frames = partial(_frames, file, axes, turns)
    was_stopped = not file.is_legacy and attributes.sequenceCount < math.prod(loop.count for loop in loops)
    return Scene(
        name=", ".join(_turn_name(loops[level], turn) for level, turn in turns.items()),
        sizes=sizes,
        dtype=file.dtype,
        parts=partial(_parts, file, frames),
        micrometres=settings.micrometres,
        channels=settings.channels,
        time_step=settings.time_step,
        stored=[place for place, _ in frames()] if was_stopped else None,
    )


def _frames(file: Any, axes: Mapping[int, str], turns: Mapping[int, int]) -> Iterator[tuple[Place, int]]:
    """The place and the number of each frame of a scene that was acquired."""
    for steps in scenes.combinations({level: file.experiment[level].count for level in axes}):
        number = _frame_number(file, steps | dict(turns))
        if file.is_legacy or number < file.attributes.sequenceCount:
            yield {axes[level]: step for level, step in steps.items()}, number


def _frame_number(file: Any, turns: Mapping[int, int]) -> int:
    number = 0
    for level, loop in enumerate(file.experiment):
        number = number * loop.count + turns.get(level, 0)
    return number


def _parts(file: Any, frames: Any) -> Iterator[tuple[Place, Array]]:
    for place, number in frames():
        frame = file.read_frame(number)
        if file.components_per_channel not in (1, _COLOURS):  # further components are channels too
            rows, columns = file.attributes.heightPx, file.attributes.widthPx
            by_channel = frame.reshape(-1, rows, columns, file.components_per_channel)
            frame = by_channel.transpose(0, 3, 1, 2).reshape(-1, rows, columns)
        yield place, frame


def _turn_name(loop: Any, turn: int) -> str:
    if loop.type != "XYPosLoop":
        return f"loop {turn}"
    return loop.parameters.points[turn].name or f"position {turn}"


def _settings(file: Any, axes: Mapping[int, str]) -> _Settings:
    try:
        volume = file.metadata.channels[0].volume
        rows_are_times = volume.axesInterpretation[1] == "time"
        return _Settings(_micrometres(file, volume), _channels(file), _time_step(file, axes), rows_are_times)
    except (ValueError, LookupError, TypeError) as error:  # the pixels do not depend on these
        warnings.warn(f"its calibration and optics cannot be read ({error})", stacklevel=1)
        return _Settings()


def _micrometres(file: Any, volume: Any) -> dict[str, float | None]:
    """The library gives a size of 1 where the file has none."""
    sizes = {axis: positive(volume.axesCalibration[k]) for k, axis in enumerate("XY") if volume.axesCalibrated[k]}
    steps = [abs(loop.parameters.stepUm) for loop in file.experiment if loop.type == "ZStackLoop"]
    return sizes | {"Z": positive(steps[0]) if steps else None}


def _time_step(file: Any, axes: Mapping[int, str]) -> float | None:
    """The period of the loop. One that ran as fast as it could has none, and then the frames' times tell."""
    level = next((level for level, letter in axes.items() if letter == "T"), None)
    if level is None or file.experiment[level].count < 2:
        return None
    parameters = file.experiment[level].parameters
    phases = getattr(parameters, "periods", [parameters])
    if len({phase.periodMs for phase in phases}) > 1:
        return None
    milliseconds = positive(phases[0].periodDiff.avg) or positive(phases[0].periodMs)
    second_frame = _frame_number(file, {level: 1})
    if milliseconds is None and not file.is_legacy and second_frame < file.attributes.sequenceCount:
        start, then = (file.frame_metadata(number).channels[0].time.relativeTimeMs for number in (0, second_frame))
        milliseconds = then - start
    return scaled(milliseconds, 1e-3)


def _channels(file: Any) -> list[Channel]:
    return [Channel(channel.channel.name, _optics(channel)) for channel in file.metadata.channels]


def _optics(channel: Any) -> Optics:
    microscope = channel.microscope
    na = positive(microscope.objectiveNumericalAperture)
    immersion = positive(microscope.immersionRefractiveIndex) or index_of(microscope.objectiveName)
    kind = next((kind for flag, kind in _KINDS.items() if flag in (microscope.modalityFlags or ())), None)
    if kind == "transmitted" or channel.volume.componentCount == _COLOURS:  # the library makes up colours' wavelengths
        return Optics(kind, na, immersion)

    excitation = wavelength(channel.channel.excitationLambdaNm)
    emission = wavelength(channel.channel.emissionLambdaNm)
    if kind == "confocal":
        kind = scanner_kind(excitation, emission)
    pinhole = None
    magnification = positive(microscope.objectiveMagnification)
    if kind in ("confocal", "spinning-disk") and magnification:  # Nikon's pinholes lie in the objective's image plane
        pinhole = airy_units(scaled(microscope.pinholeDiameterUm, 1 / magnification), emission or excitation, na)
    return Optics(kind, na, immersion, None, pinhole, (excitation,), (emission,))
