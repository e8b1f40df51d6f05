"""A real phone: Linphone's console client, on loopback."""

import tempfile
from pathlib import Path
from typing import Self

from . import LOOPBACK
from .process import Process, free_port, wait_for

SETTINGS = """
[sip]
sip_port={port}
sip_tcp_port=0
sip_tls_port=0
bind_address={address}
use_ipv6=0
default_proxy=0
[rtp]
bind_address={address}
audio_rtp_port=-1
nortp_timeout=0
[net]
dns_srv_enabled=0
dns_search_enabled=0
[proxy_0]
reg_proxy=<sip:{address}:{server};transport=udp>
reg_route=<sip:{address}:{server};transport=udp;lr>
reg_identity=sip:{user}@{address}
reg_sendregister=1
[auth_info_0]
username={user}
passwd={password}
"""


class Linphone:
    def __init__(self, server_port: int, user: str, password: str) -> None:
        self.home = tempfile.TemporaryDirectory(prefix="rph-")
        folder = Path(self.home.name)
        (folder / ".local/share/linphone").mkdir(parents=True)
        settings = SETTINGS.format(port=free_port(), address=LOOPBACK, server=server_port, user=user, password=password)
        (folder / "settings").write_text(settings)
        command = ["linphonec", "-c", folder / "settings"]
        self.process = Process(command, folder / "log", {"HOME": str(folder)}, takes_input=True)
        self.seen = 0
        self.type("soundcard use files")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.stop()
        self.home.cleanup()

    def type(self, command: str) -> None:
        self.process.send(f"{command}\n".encode())

    def expect(self, text: str, asking: str | None = None) -> None:
        """Waits until it prints a text, after the last one. `asking` is a command to type meanwhile."""

        def place() -> int:
            if asking:
                self.type(asking)
            return self.process.log().find(text, self.seen) + 1

        self.seen = wait_for(place, f"the phone to say {text!r}")
