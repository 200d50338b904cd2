"""The labels of an ``xarray.DataArray``. xarray is never imported: whoever passes one has done that."""

import sys
from typing import Any


def is_data_array(values: Any) -> bool:
    return isinstance(values, getattr(sys.modules.get("xarray"), "DataArray", ()))


def like(image: Any, values: Any) -> Any:
    """The values with the image's name, coordinates and attributes, if it has them.

    Its encoding is dropped, since that would round them to the old type when they are saved.
    """
    if not is_data_array(image):
        return values
    labelled = image.copy(data=values)
    labelled.encoding = {}
    return labelled


def cut(image: Any, box: tuple[Any, ...], channel_axis: int | None) -> Any:
    """A labelled image within slices of its spatial axes."""
    if not is_data_array(image):
        return image
    return image[box if channel_axis is None else (*box[:channel_axis], slice(None), *box[channel_axis:])]


def options_for(image: Any, options: dict[str, Any]) -> dict[str, Any]:
    """The options of a labelled image: ``channel_axis`` may be a name, and labelled arrays follow its order of axes."""
    if not is_data_array(image):
        return options
    options, axis = dict(options), options["channel_axis"]
    if isinstance(axis, str) and axis in image.dims:
        options["channel_axis"] = image.dims.index(axis)
    for name in ("mask", "background"):
        if is_data_array(values := options[name]) and set(values.dims) <= set(image.dims):
            options[name] = values.transpose(*image.dims, missing_dims="ignore").data
    return options
