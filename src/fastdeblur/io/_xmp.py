"""XMP: what editors and catalogues say about a photograph. Packets are edited as text, so all else in them stays."""

import re

from fastdeblur.io._metadata import Native

_TIFF_PREFIX = re.compile(rb"""xmlns:([\w.-]+)\s*=\s*["']http://ns\.adobe\.com/tiff/1\.0/["']""")
#: The property by which a JPEG's main packet names its extension, as an attribute and as an element.
_EXTENSION = re.compile(
    rb"""xmpNote:HasExtendedXMP\s*=\s*["'](\w{32})["']|<xmpNote:HasExtendedXMP>(\w{32})</xmpNote:HasExtendedXMP>"""
)
_START_OF_RDF, _END_OF_RDF = re.compile(rb"<rdf:RDF\b([^<>]*)>"), b"</rdf:RDF>"
_DECLARATION = re.compile(rb"""\s(xmlns:[\w.-]+)\s*=\s*(?:"[^"]*"|'[^']*')""")
_WRAPPER = re.compile(rb"<\?xpacket[^<>]*\?>")
_PACKET_OF_EXTENSION = (
    b'<x:xmpmeta xmlns:x="adobe:ns:meta/"><rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    b'<rdf:Description rdf:about="" xmlns:xmpNote="http://ns.adobe.com/xmp/note/" xmpNote:HasExtendedXMP="%s"/>'
    b"</rdf:RDF></x:xmpmeta>"
)


def upright(packet: bytes) -> bytes:
    """The packet with an orientation of 1 wherever it states one."""
    for prefix in {b"tiff", *_TIFF_PREFIX.findall(packet)}:
        name = re.escape(prefix) + rb":Orientation"
        packet = re.sub(rb"""([\s<]%s\s*(?:=\s*["']|>)\s*)[2-8]""" % name, rb"\g<1>1", packet)
    return packet


def extension_name(packet: bytes) -> bytes | None:
    """The 32 characters by which a JPEG's main packet names its extension, if it has one."""
    found = _EXTENSION.search(packet)
    return None if found is None else found[1] or found[2]


def one_packet(native: Native) -> bytes | None:
    """All of an image's XMP, for a format that has no limit on its size."""
    packet, extension = native.get("xmp"), native.get("extended_xmp")
    if not packet or not extension:
        return packet
    packet = _EXTENSION.sub(b"", packet)
    own_start, start = _START_OF_RDF.search(packet), _START_OF_RDF.search(extension)
    if own_start is None or start is None or _END_OF_RDF not in packet or _END_OF_RDF not in extension:
        return packet

    declared = _DECLARATION.findall(own_start[1])
    namespaces = [each[0] for each in _DECLARATION.finditer(start[1]) if each[1] not in declared]
    descriptions = extension[start.end() : extension.rindex(_END_OF_RDF)]
    middle, end = own_start.end(1), packet.rindex(_END_OF_RDF)
    return b"".join([packet[:middle], *namespaces, packet[middle:end], descriptions, packet[end:]])


def main_and_extension(native: Native, most_bytes: int) -> tuple[bytes | None, bytes | None]:
    """An image's XMP as JPEG holds it: a packet of limited size, and if need be an extension that this names."""
    packet, extension = native.get("xmp"), native.get("extended_xmp")
    if packet is None or (len(packet) <= most_bytes and not extension):
        return packet, None
    if not extension:
        unpadded = _WRAPPER.sub(b"", packet).strip()
        if len(unpadded) <= most_bytes:
            return unpadded, None
        packet, extension = _PACKET_OF_EXTENSION % (b"0" * 32), unpadded

    import hashlib  # it is slow to load, and seldom needed

    name = hashlib.md5(extension, usedforsecurity=False).hexdigest().upper().encode()
    return packet.replace(extension_name(packet) or name, name), extension
