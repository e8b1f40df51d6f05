"""The pieces of a capture of raw IPv4, in which every packet goes to 192.0.2.1."""

import struct
from ipaddress import IPv4Address

FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)
DESTINATION = IPv4Address("192.0.2.1")


def record_header(size: int) -> bytes:
    return struct.pack("<IIII", 0, 0, size, size)


def _packet(source: str | int, protocol: int, payload: bytes, fragment: int = 0) -> bytes:
    size = 20 + len(payload)
    header = struct.pack(">BBHHHBBH", 0x45, 0, size, 1, fragment, 64, protocol, 0)
    return record_header(size) + header + IPv4Address(source).packed + DESTINATION.packed + payload


def segment(source: str | int, sequence: int, payload: bytes) -> bytes:
    return _packet(source, 6, struct.pack(">HHIIBBHHH", 7000, 7001, sequence, 0, 0x50, 8, 65535, 0, 0) + payload)


def datagram(source: str | int, payload: bytes, fragment: int = 0) -> bytes:
    return _packet(source, 17, struct.pack(">HHHH", 7000, 7001, 8 + len(payload), 0) + payload, fragment)
