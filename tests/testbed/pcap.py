"""The pieces of a capture of raw IPv4, in which packets go to 192.0.2.1 unless they say otherwise."""

import struct
from ipaddress import IPv4Address

FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101)
DESTINATION = IPv4Address("192.0.2.1")


def record_header(size: int, seconds: float = 0) -> bytes:
    return struct.pack("<IIII", *divmod(round(seconds * 1e6), 10**6), size, size)


def _packet(source: str | int, protocol: int, payload: bytes, fragment: int = 0) -> bytes:
    size = 20 + len(payload)
    header = struct.pack(">BBHHHBBH", 0x45, 0, size, 1, fragment, 64, protocol, 0)
    return record_header(size) + header + IPv4Address(source).packed + DESTINATION.packed + payload


def segment(source: str | int, sequence: int, payload: bytes) -> bytes:
    return _packet(source, 6, struct.pack(">HHIIBBHHH", 7000, 7001, sequence, 0, 0x50, 8, 65535, 0, 0) + payload)


def datagram(source: str | int, payload: bytes, fragment: int = 0) -> bytes:
    return _packet(source, 17, struct.pack(">HHHH", 7000, 7001, 8 + len(payload), 0) + payload, fragment)


def datagram_between(source: str, destination: str, payload: bytes, seconds: float) -> bytes:
    """Each end is written as `HOST:PORT`."""
    (host, port), (other_host, other_port) = source.split(":"), destination.split(":")
    udp = struct.pack(">HHHH", int(port), int(other_port), 8 + len(payload), 0) + payload
    header = struct.pack(">BBHHHBBH", 0x45, 0, 20 + len(udp), 1, 0, 64, 17, 0)
    return (
        record_header(20 + len(udp), seconds) + header + IPv4Address(host).packed + IPv4Address(other_host).packed + udp
    )
