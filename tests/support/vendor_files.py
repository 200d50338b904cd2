"""Small files in the formats of microscopes' makers. The tests check each against its reader library."""

import io
import struct
import zlib
from pathlib import Path

import numpy as np
import tifffile


def pixels_of(*shape, dtype=np.uint16, seed=0):
    return np.random.default_rng(seed).integers(1, 200, shape).astype(dtype)


def write_czi(path, tiles, information="", more="", compression=None):
    """``tiles`` holds the pixels, plane, scene and place of each subblock. The strings are XML within Metadata."""
    from pylibCZIrw import czi

    with czi.create_czi(str(path), compression_options=compression) as file:
        for pixels, plane, scene, location in tiles:
            file.write(pixels, location, plane, scene=scene)
    with czi.edit_czi(str(path)) as editor, editor.edit_session() as builder:
        builder.set_xml(
            f"<ImageDocument><Metadata><Information>{information}</Information>{more}</Metadata></ImageDocument>"
        )


def lif_image(name, pixels, axes, steps=None, hardware="", tags=None):
    """The XML and the bytes of one image. ``axes`` may hold C and S, and M for tiles and E for a spectrum."""
    numbers = {"X": 1, "Y": 2, "Z": 3, "T": 4, "E": 5, "M": 10}
    strides, lengths = dict(zip(axes, pixels.strides, strict=True)), dict(zip(axes, pixels.shape, strict=True))
    dimensions = "".join(
        f'<DimensionDescription DimID="{numbers[axis]}" NumberOfElements="{lengths[axis]}" Origin="0" '
        f'Length="{(steps or {}).get(axis, 0) * (lengths[axis] - 1)}" Unit="{"s" if axis == "T" else "m"}" '
        f'BitInc="0" BytesInc="{strides[axis]}"/>'
        for axis in axes
        if axis in numbers
    )
    along = "S" if "S" in axes else "C"
    channels = "".join(
        f'<ChannelDescription DataType="0" ChannelTag="{tag}" Resolution="{8 * pixels.itemsize}" Min="0" Max="255" '
        f'NameOfMeasuredQuantity="" Unit="" LUTName="" IsLUTInverted="0" BytesInc="{k * strides.get(along, 0)}" '
        'BitInc="0"/>'
        for k, tag in enumerate(tags or [0] * lengths.get(along, 1))
    )
    description = f"<Channels>{channels}</Channels><Dimensions>{dimensions}</Dimensions>"
    xml = f'<Element Name="{name}"><Data><Image><ImageDescription>{description}</ImageDescription>{hardware}</Image>'
    return f'{xml}</Data><Memory Size="{pixels.nbytes}" MemoryBlockID="BLOCK"/></Element>', pixels.tobytes()


def write_lif(path, *images):
    children = "".join(xml.replace("BLOCK", f"MemBlock_{k}") for k, (xml, _) in enumerate(images))
    xml = f'<Element Name="project"><Data><Experiment/></Data><Children>{children}</Children></Element>'
    text = f'<LMSDataContainerHeader Version="2">{xml}</LMSDataContainerHeader>'.encode("utf-16-le")
    content = struct.pack("<IIBI", 0x70, len(text) + 5, 0x2A, len(text) // 2) + text
    for k, (_, data) in enumerate(images):
        name = f"MemBlock_{k}".encode("utf-16-le")
        content += struct.pack("<IIBQBI", 0x70, len(name) + 14, 0x2A, len(data), 0x2A, len(name) // 2) + name + data
    Path(path).write_bytes(content)


def write_dv(path, pixels, axes, waves, lens=10612, excitations=None, order="<"):
    """``axes`` is CTZYX, TZCYX or TCZYX. With ``excitations`` there is an extended header, with 2 s a time point."""
    lengths = dict(zip(axes, pixels.shape, strict=True))
    extended = b""
    for index in np.ndindex(pixels.shape[:3]) if excitations else ():
        place, floats = dict(zip(axes, index, strict=False)), np.zeros(32, f"{order}f4")
        floats[1], floats[10] = 2 * place["T"], excitations[place["C"]]
        extended += bytes(32) + floats.tobytes()
    header = bytearray(1024)
    for offset, form, values in (
        (0, "4i", (lengths["X"], lengths["Y"], np.prod(pixels.shape[:3]), 6)),
        (40, "3f", (0.08, 0.08, 0.2)),
        (92, "ih", (len(extended), -16224)),
        (128, "2h", (8, 32)),
        (162, "h", (lens,)),
        (180, "2h", (lengths["T"], ("CTZYX", "TZCYX", "TCZYX").index(axes))),
        (196, f"{1 + len(waves)}h", (lengths["C"], *waves)),
    ):
        struct.pack_into(order + form, header, offset, *values)
    Path(path).write_bytes(header + extended + pixels.astype(f"{order}u2").tobytes())


def _variant(name, value):
    """A value in ND2's binary form of nested dictionaries."""
    title = f"{name}\0".encode("utf-16-le")
    kind = {bool: 1, int: 4, float: 6, str: 8, dict: 11}[type(value)]
    start = struct.pack("BB", kind, len(title) // 2) + title
    if isinstance(value, dict):
        items = b"".join(_variant(*item) for item in value.items())
        return start + struct.pack("<IQ", len(value), len(start) + 12 + len(items)) + items + bytes(8 * len(value))
    if isinstance(value, str):
        return start + f"{value}\0".encode("utf-16-le")
    return start + struct.pack({1: "<?", 4: "<q", 6: "<d"}[kind], value)


def _nd2_loops(loops):
    (letter, count), *inner = loops
    points = {f"p{k}": {"dPosX": 0.0, "dPosName": f"well {k}"} for k in range(count)}
    kind, parameters = {
        "T": (1, {"uiCount": count, "dStart": 0.0, "dPeriod": 1500.0, "dDuration": 0.0}),
        "P": (2, {"Points": points}),
        "Z": (4, {"uiCount": count, "dZStep": -0.25}),
    }[letter]
    return {"eType": kind, "uLoopPars": parameters} | ({"ppNextLevelEx": {"a": _nd2_loops(inner)}} if inner else {})


def nd2_channel(name, modality, excitation=488.0, emission=520.0, **more):
    spectra = {"m_ExcitationSpectrum": excitation, "m_EmissionSpectrum": emission}
    probe = {key: {"pPoint": {"Point0": {"dWavelength": value, "dTValue": 1.0}}} for key, value in spectra.items()}
    return {"sDescription": name, "uiModalityMask": modality, "pFluorescentProbe": probe} | more


def write_nd2(path, pixels, loops, channels, acquired=None, compressed=False, **picture):
    """The axes are ``loops``, then Y, X and the channels' components. Only ``acquired`` frames are stored."""
    frames = pixels.reshape(-1, *pixels.shape[-3:])[:acquired]
    count, rows, columns, components = frames.shape
    bits = 8 * pixels.itemsize
    attributes = {"uiWidth": columns, "uiHeight": rows, "uiComp": components, "uiSequenceCount": count}
    attributes |= {"uiWidthBytes": frames.strides[1], "uiBpcInMemory": bits, "uiBpcSignificant": bits}
    attributes |= {"eCompression": 0 if compressed else 2}
    planes = {"uiCount": len(channels), "sPlaneNew": {f"a{k}": channel for k, channel in enumerate(channels)}}
    about = {"bCalibrated": True, "dCalibration": 0.1, "dObjectiveMag": 60.0, "dObjectiveNA": 1.4}
    about |= {"dRefractIndex1": 1.515, "sPicturePlanes": planes} | picture
    chunks = {
        b"ImageAttributesLV!": _variant("SLxImageAttributes", attributes),
        b"ImageMetadataSeqLV|0!": _variant("SLxPictureMetadata", about),
    }
    if loops:
        chunks[b"ImageMetadataLV!"] = _variant(
            "SLxExperiment", _nd2_loops(list(zip(loops, pixels.shape, strict=False)))
        )
    for k, frame in enumerate(frames):
        chunks[b"ImageDataSeq|%d!" % k] = bytes(8) + (zlib.compress(frame) if compressed else frame.tobytes())

    def chunk(name, data, room=4072):
        return struct.pack("<IIQ", 0x0ABECEDA, room, len(data)) + name.ljust(room, b"\0") + data

    content, index = chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32), b""
    for name, data in chunks.items():
        index += name + struct.pack("<QQ", len(content), len(data))
        content += chunk(name, data)
    index += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(content))
    Path(path).write_bytes(content + chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", index))


def _settings(sections):
    lines = []
    for title, entries in sections.items():
        lines += [f"[{title}]", *(f"{key}={value!r}".replace("'", '"') for key, value in entries.items())]
    return b"\xff\xfe" + "\r\n".join(lines).encode("utf-16-le")


def write_olympus(path, pixels, axes, channels, order="XYCZT", leave_out=()):
    """OIF or OIB, by the extension. ``axes`` are those of the planes' names, and ``channels`` their settings."""
    main = {"Acquisition Parameters Common": {}, "Axis Parameter Common": {"AxisOrder": order}}
    main["Axis 3 Parameters Common"] = {"AxisCode": "Z", "Interval": 250.0, "PixUnit": "nm", "MaxSize": 3}
    main["Axis 4 Parameters Common"] = {"AxisCode": "T", "Interval": 0, "PixUnit": "ms", "MaxSize": 3}
    main["Axis 4 Parameters Common"] |= {"StartPosition": 0.0, "EndPosition": 3000.0}
    main |= {f"Channel {k + 1} Parameters": channel for k, channel in enumerate(channels)}
    main["ProfileSaveInfo"] = {"Name": "COFAImages", "Version": "1.2.6.0"}
    main["Reference Image Parameter"] = {"WidthConvertValue": 0.1, "WidthUnit": "um"}
    main["Reference Image Parameter"] |= {"HeightConvertValue": 0.1, "HeightUnit": "um"}
    objective = {"Magnification": 60.0, "ObjectiveLens NAValue": 1.2, "ObjectiveLens Name": "UPLSAPO  60X W  NA:1.20"}

    files = {}
    for index in np.ndindex(pixels.shape[: len(axes)]):
        name = "s_" + "".join(f"{axis}{k + 1:03}" for axis, k in zip(axes, index, strict=True))
        if name not in leave_out:
            tifffile.imwrite(plane := io.BytesIO(), pixels[index])
            files[f"{name}.tif"] = plane.getvalue()
            files[f"{name}.pty"] = _settings({"Acquisition Parameters Common": objective | {"PinholeDiameter": 120000}})
    tifffile.imwrite(reference := io.BytesIO(), np.zeros((3, 3), np.uint8))
    files["s_C001-R001.tif"] = reference.getvalue()

    path = Path(path)
    if path.suffix == ".oif":
        path.write_bytes(_settings(main))
        (folder := path.with_name(f"{path.name}.files")).mkdir()
        for name, content in files.items():
            (folder / name).write_bytes(content)
        return
    files = {"main.oif": _settings(main)} | {f"Storage00001/{name}": content for name, content in files.items()}
    names = {f"Stream{k:05}": name for k, name in enumerate(files)}
    info = _settings({"OibSaveInfo": {"MainFileName": "Stream00000"} | names})
    path.write_bytes(_compound({"OibInfo.txt": info} | dict(zip(names, files.values(), strict=True))))


def _compound(streams):
    """A compound document with sectors of 4,096 bytes. Its limit for small streams is 0, so there are none."""
    size, end, none = 4096, 0xFFFFFFFE, 0xFFFFFFFF
    table, body = [0xFFFFFFFD], b""

    def stored(data):
        nonlocal body
        first, count = len(table), -(-len(data) // size)
        table.extend([*range(first + 1, first + count), end])
        body += data.ljust(count * size, b"\0")
        return first

    def entry(name, kind, right, child, start, length):
        title = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBBIII36xIQ", title, len(title), kind, 1, none, right, child, start, length)

    directory = entry("Root Entry", 5, none, 1, end, 0)
    for k, (name, data) in enumerate(streams.items(), 1):
        directory += entry(name, 2, k + 1 if k < len(streams) else none, none, stored(data), len(data))
    fields = (62, 4, 0xFFFE, 12, 6, 1, 1, stored(directory), 0, 0, end, 0, end, 0, 0, *[none] * 108)
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack("<16x5H6x118I", *fields)
    return header.ljust(size, b"\0") + struct.pack(f"<{len(table)}I", *table).ljust(size, b"\xff") + body
