"""A real rtpengine, and the ends of a stream that see how its packets are marked."""

import re
import socket
import struct
from pathlib import Path
from typing import Self

from . import LOOPBACK
from .process import Process, free_port, wait_for

SDP = "Content-Type: application/sdp"


class Rtpengine:
    """It relays in user space, on loopback alone."""

    def __init__(self, folder: Path) -> None:
        self.port = free_port()
        options = ["--config-file=none", "--foreground", "--log-stderr", "--table=-1", "--num-threads=1"]
        listen = [
            f"--interface={LOOPBACK}",
            f"--listen-ng={LOOPBACK}:{self.port}",
            "--port-min=26000",
            "--port-max=29999",
        ]
        self.process = Process(["rtpengine", *options, *listen], folder / "rtpengine.log")

    def __enter__(self) -> Self:
        try:
            wait_for(lambda: "Startup complete" in self.process.log(), "rtpengine to start")
        except BaseException:
            self.process.stop()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.process.stop()


class Stream(socket.socket):
    """One party's RTP port."""

    def __init__(self) -> None:
        super().__init__(type=socket.SOCK_DGRAM)
        self.setsockopt(socket.IPPROTO_IP, socket.IP_RECVTOS, 1)
        self.bind((LOOPBACK, free_port()))
        self.settimeout(0.1)
        self.sent = 0

    def description(self, direction: str = "sendrecv") -> bytes:
        session = ["v=0", f"o=- 1 {self.sent + 1} IN IP4 {LOOPBACK}", "s=-", f"c=IN IP4 {LOOPBACK}", "t=0 0"]
        return "\r\n".join([*session, f"m=audio {self.getsockname()[1]} RTP/AVP 0", f"a={direction}", ""]).encode()

    def dscp_at(self, other: "Stream", description: bytes) -> int:
        """Sends RTP to the port of an SDP body until some reaches the other party, and gives its marking there."""
        (port,) = re.findall(rb"m=audio (\d+)", description)
        first = self.sent + 1

        def arrived() -> bytes | None:
            self.sent += 1
            self.sendto(
                struct.pack("!BBHII", 0x80, 0, self.sent, self.sent * 160, 1) + bytes(160), (LOOPBACK, int(port))
            )
            try:
                packet, marks, *_ = other.recvmsg(2048, 64)
            except TimeoutError:
                return None
            return marks[0][2] if int.from_bytes(packet[2:4]) >= first else None

        return wait_for(arrived, "RTP to pass")[0] >> 2
