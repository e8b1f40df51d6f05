#!/usr/bin/env python3
"""Remakes the captures of WebSocket, HEP, SCTP, GTP-U and ESP in fixtures/.

Kamailio speaks WebSocket and HEP, and usrsctp speaks SCTP. Scapy builds GTP-U and ESP, which need
kernel modules. Needs dumpcap, kamailio-websocket-modules, libusrsctp2, and from PyPI scapy,
cryptography and websocket-client. Run it as root where there is no network but loopback:

    unshare -n sh -c 'ip link set lo up && ./remake_transports.py'
"""

import contextlib
import ctypes
import socket
import struct
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import websocket
from scapy.contrib.gtp import GTP_U_Header, GTPPDUSessionContainer
from scapy.layers.inet import IP, TCP, UDP, fragment
from scapy.layers.inet6 import IPv6, IPv6ExtHdrFragment, fragment6
from scapy.layers.ipsec import AH, ESP, SecurityAssociation
from scapy.layers.l2 import Ether
from scapy.packet import Packet
from scapy.utils import wrpcap

FIXTURES = Path(__file__).parent / "fixtures"
KAMAILIO = """#!KAMAILIO
children=1
tcp_children=1
auto_aliases=no
dns=no
rev_dns=no
server_signature=no
tcp_accept_no_cl=yes
listen=udp:127.0.0.1:5060
listen=udp:127.0.0.1:5061
listen=tcp:127.0.0.1:8080
loadmodule "tm.so"
loadmodule "sl.so"
loadmodule "pv.so"
loadmodule "xhttp.so"
loadmodule "websocket.so"
loadmodule "siptrace.so"
modparam("siptrace", "duplicate_uri", "sip:127.0.0.1:9060")
modparam("siptrace", "send_sock_addr", "sip:127.0.0.1:5061")
modparam("siptrace", "hep_mode_on", 1)
modparam("siptrace", "hep_version", 3)
modparam("siptrace", "trace_to_database", 0)
modparam("siptrace", "trace_on", 1)
modparam("siptrace", "trace_mode", 1)
request_route { sl_send_reply("417", "Unknown Resource-Priority"); }
event_route[xhttp:request] { ws_handle_handshake(); }
"""


def request(method: str, value: str, transport: str = "UDP", padding: int = 0) -> bytes:
    lines = [
        f"{method} sip:bob@example.com SIP/2.0",
        f"Via: SIP/2.0/{transport} 127.0.0.1:5062;rport;branch=z9hG4bK-{value}",
        "From: <sip:alice@example.com>;tag=1",
        "To: <sip:bob@example.com>",
        f"Call-ID: {method}-{value}",
        f"CSeq: 1 {method}",
        f"Subject: x{'x' * padding}",
        f"Resource-Priority: {value}",
        "Content-Length: 0",
    ]
    return "\r\n".join([*lines, "", ""]).encode()


@contextlib.contextmanager
def running(*command: object) -> Iterator[None]:
    with subprocess.Popen([str(word) for word in command]) as process:
        try:
            time.sleep(2)
            yield
            time.sleep(1)
        finally:
            process.terminate()


@contextlib.contextmanager
def capturing(name: str, what: str) -> Iterator[None]:
    with tempfile.TemporaryDirectory() as scratch:
        with running("dumpcap", "-q", "-i", "lo", "-f", what, "-P", "-w", f"{scratch}/out"):
            yield
        (FIXTURES / name).write_bytes(Path(scratch, "out").read_bytes())


def kamailio() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "kamailio.cfg").write_text(KAMAILIO)
        with running("kamailio", "-f", f"{scratch}/kamailio.cfg", "-DD", "-E", "-Y", scratch):
            with capturing("hep.pcap", "udp"), socket.socket(type=socket.SOCK_DGRAM) as phone:
                phone.bind(("127.0.0.1", 5062))
                phone.sendto(request("INVITE", "esnet.1"), ("127.0.0.1", 5060))
                phone.sendto(request("MESSAGE", "wps.2"), ("127.0.0.1", 5060))
            with capturing("websocket.pcap", "tcp port 8080"):
                browser = websocket.create_connection("ws://127.0.0.1:8080", subprotocols=["sip"], timeout=5)
                browser.send(request("INVITE", "esnet.1", "WS"))
                browser.recv()
                browser.ping("ping")
                message = request("MESSAGE", "wps.2", "WS")
                browser.send_frame(websocket.ABNF.create_frame(message[:100], websocket.ABNF.OPCODE_TEXT, fin=0))
                browser.send_frame(websocket.ABNF.create_frame(message[100:], websocket.ABNF.OPCODE_CONT))
                browser.recv()
                browser.close()


def usrsctp() -> None:
    """One stack talks to itself over raw IP. The long request is fragmented, and the rest are bundled."""
    stack = ctypes.CDLL("libusrsctp.so.2")
    stack.usrsctp_socket.restype = ctypes.c_void_p
    stack.usrsctp_init(0, None, None)
    server, client = (
        ctypes.c_void_p(stack.usrsctp_socket(socket.AF_INET, socket.SOCK_STREAM, 132, None, None, 0, None))
        for _ in range(2)
    )
    address = struct.pack("=H", socket.AF_INET) + struct.pack(">H4B8x", 5060, 127, 0, 0, 1)
    time.sleep(1)
    with capturing("sctp.pcap", "sctp"):
        assert stack.usrsctp_bind(server, address, 16) == stack.usrsctp_listen(server, 1) == 0
        assert stack.usrsctp_connect(client, address, 16) == 0
        for method, value, padding in [("INVITE", "ets.0", 2000), ("MESSAGE", "wps.2", 0), ("OPTIONS", "wps.3", 0)]:
            message = request(method, value, "SCTP", padding)
            assert stack.usrsctp_sendv(client, message, ctypes.c_size_t(len(message)), None, 0, None, 0, 0, 0) > 0


def scapy() -> None:
    ipv4, ipv6 = IP(src="192.0.2.1", dst="192.0.2.2"), IPv6(src="2001:db8::1", dst="2001:db8::2")
    outer, udp = IP(src="198.51.100.1", dst="198.51.100.2"), UDP(sport=5062, dport=5060)

    def gtp(packet: Packet, header: Packet | None = None) -> Packet:
        return outer / UDP(sport=2152, dport=2152) / (header or GTP_U_Header(teid=1, gtp_type=255)) / packet

    def protect(packet: Packet, spi: int, algorithm: str = "HMAC-SHA1-96", kind: type = ESP, **more: Packet) -> Packet:
        association = SecurityAssociation(kind, spi, auth_algo=algorithm, auth_key=b"k" * 20, **more)
        return association.encrypt(type(packet)(bytes(packet)))

    def save(name: str, *packets: Packet) -> None:
        wrpcap(str(FIXTURES / name), [Ether(src="02:00:00:00:00:01", dst="02:00:00:00:00:02") / it for it in packets])

    session = GTP_U_Header(teid=1, gtp_type=255, E=1, next_ex=0x85) / GTPPDUSessionContainer(type=1, QFI=5)
    save(
        "gtp-u.pcap",
        gtp(ipv4 / udp / request("INVITE", "wps.0")),
        gtp(ipv6 / udp / request("MESSAGE", "wps.1"), session),
        gtp(ipv4 / udp / request("OPTIONS", "wps.2"), GTP_U_Header(teid=1, gtp_type=255, S=1, seq=7)),
        *fragment(gtp(ipv4 / udp / request("INVITE", "wps.3")), 160),
        *map(gtp, fragment6(ipv6 / IPv6ExtHdrFragment(id=1) / udp / request("INVITE", "wps.4"), 200)),
    )
    stream = request("INVITE", "ets.4", "TCP")
    segments = [ipv6 / TCP(sport=5062, dport=5060, flags="PA", seq=at) / stream[at : at + 150] for at in (0, 150)]
    save(
        "esp-null.pcap",
        protect(ipv4 / udp / request("INVITE", "ets.0"), 256),
        protect(ipv6 / udp / request("MESSAGE", "ets.1"), 257, "SHA2-256-128"),
        protect(ipv4 / udp / request("OPTIONS", "ets.2"), 258, tunnel_header=outer),
        protect(ipv4 / udp / request("INVITE", "ets.3"), 259, kind=AH),
        outer
        / UDP(sport=4500, dport=4500)
        / protect(ipv4 / udp / request("INVITE", "wps.0"), 260, tunnel_header=outer)[ESP],
        *(gtp(protect(segment, 261)) for segment in segments),
    )


if __name__ == "__main__":
    scapy()
    kamailio()
    usrsctp()
