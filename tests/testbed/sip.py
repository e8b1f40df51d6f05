"""Just enough of a SIP user agent to send exact bytes and look at what arrives."""

import re
import selectors
import socket
import ssl
import time
import uuid
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Self

from . import LOOPBACK
from .process import PATIENCE, free_port

Lines = Sequence[str]


@dataclass
class Message:
    raw: bytes
    # Sends to where this message came from.
    send_back: Callable[[bytes], object] = field(default=len, repr=False)

    def __post_init__(self) -> None:
        head, _, self.body = self.raw.lstrip(b"\r\n").partition(b"\r\n\r\n")
        self.start, *self.lines = head.decode("latin-1").split("\r\n")
        first, second, *_ = [*self.start.split(" "), ""]
        self.status = int(second) if first == "SIP/2.0" else None
        self.method = self.get("CSeq").split(" ")[-1]

    def all(self, name: str) -> list[str]:
        fields = (line.partition(":") for line in self.lines)
        return [value.strip() for key, _, value in fields if key.strip().lower() == name.lower()]

    def get(self, name: str) -> str:
        return ", ".join(self.all(name))

    def response(self, status: int, headers: Lines = (), body: bytes = b"") -> bytes:
        copied = [line for line in self.lines if re.match("(Via|From|Call-ID|CSeq|Record-Route):", line)]
        to = self.get("To") + ("" if ";tag=" in self.get("To") else ";tag=callee")
        return encode([f"SIP/2.0 {status} Test", *copied, f"To: {to}", *headers], body)

    def answer(self, status: int, headers: Lines = (), body: bytes = b"") -> None:
        self.send_back(self.response(status, headers, body))


def encode(lines: Lines, body: bytes = b"") -> bytes:
    """Latin-1, so that a test can write any byte."""
    return "\r\n".join([*lines, f"Content-Length: {len(body)}", "", ""]).encode("latin-1") + body


class Peer:
    """Sockets on loopback, and the messages that have come and not been asked for."""

    def __init__(self) -> None:
        self.selector = selectors.DefaultSelector()
        self.backlog: list[Message] = []
        self.streams: dict[socket.socket, bytes] = {}
        self.closed_connections = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for key in list(self.selector.get_map().values()):
            key.data.close()
        self.selector.close()

    def receive(self, wanted: Callable[[Message], object]) -> Message:
        deadline = time.monotonic() + PATIENCE
        while (found := next(filter(wanted, self.backlog), None)) is None:
            if time.monotonic() > deadline:
                raise TimeoutError(f"only these came: {[(it.start, it.method) for it in self.backlog[-10:]]}")
            self.poll(0.1)
        self.backlog.remove(found)
        return found

    def poll(self, seconds: float = 0) -> list[Message]:
        while ready := self.selector.select(seconds):
            seconds = 0
            for key, _ in ready:
                self._read(key.data)
        return self.backlog

    def _watch(self, channel: socket.socket) -> socket.socket:
        self.selector.register(channel, selectors.EVENT_READ, channel)
        return channel

    def _read(self, channel: socket.socket) -> None:
        if channel.type == socket.SOCK_DGRAM:
            data, sender = channel.recvfrom(65535)
            self.backlog.append(Message(data, lambda reply: channel.sendto(reply, sender)))
        elif channel.getsockopt(socket.SOL_SOCKET, socket.SO_ACCEPTCONN):
            self._watch(channel.accept()[0])
        else:
            self._read_stream(channel)

    def _read_stream(self, channel: socket.socket) -> None:
        try:
            data = channel.recv(1 << 20)
        except ConnectionError:
            data = b""
        if not data:
            self.selector.unregister(channel)
            channel.close()
            self.closed_connections += 1
        stream = self.streams.get(channel, b"") + data
        while head := re.match(rb"[\r\n]*[^\r\n].*?\r\n\r\n", stream, re.DOTALL):
            length = re.search(rb"\n(?:Content-Length|l) *: *(\d+)", head[0], re.IGNORECASE)
            end = head.end() + int(length[1] if length else 0)
            if end > len(stream):
                break
            self.backlog.append(Message(stream[:end], channel.sendall))
            stream = stream[end:]
        self.streams[channel] = stream


class NextHop(Peer):
    """Where a server relays to, over UDP or TCP."""

    def __init__(self, host: str = LOOPBACK) -> None:
        super().__init__()
        self.host, self.port = host, free_port()
        self._watch(socket.create_server((host, self.port)))
        udp = self._watch(socket.socket(type=socket.SOCK_DGRAM))
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        udp.bind((host, self.port))


class Phone(Peer):
    """A caller at some 127.x address, connected to one server."""

    def __init__(
        self, port: int, transport: str = "udp", address: str = LOOPBACK, tls: ssl.SSLContext | None = None
    ) -> None:
        super().__init__()
        self.transport = transport
        channel = socket.socket(type=socket.SOCK_DGRAM if transport == "udp" else socket.SOCK_STREAM)
        if transport != "udp":
            channel.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        channel.settimeout(PATIENCE)
        channel.bind((address, 0))
        channel.connect((LOOPBACK, port))
        self.channel = self._watch(tls.wrap_socket(channel) if tls else channel)
        self.address = "{}:{}".format(*self.channel.getsockname())

    def send(self, data: bytes) -> None:
        self.channel.sendall(data)


class Call:
    """One request and what follows from it, seen from both ends."""

    def __init__(
        self,
        phone: Phone,
        hop: NextHop,
        priority: str | None = None,
        headers: Lines = (),
        method: str = "INVITE",
        uri: str = f"sip:callee@{LOOPBACK}",
        body: bytes = b"",
    ) -> None:
        self.phone, self.hop, self.method, self.uri, self.id = phone, hop, method, uri, uuid.uuid4().hex
        self.to, self.cseq, self.route = f"<sip:callee@{LOOPBACK}>", 1, list[str]()
        self.headers = [*([] if priority is None else [f"Resource-Priority: {priority}"]), *headers]
        self.request = self.write(method, self.headers, body=body)

    def write(self, method: str, headers: Lines = (), branch: str = "", body: bytes = b"") -> bytes:
        transport = self.phone.transport
        lines = [
            f"{method} {self.uri} SIP/2.0",
            f"Via: SIP/2.0/{transport.upper()} {self.phone.address};rport;branch=z9hG4bK{self.id}-{self.cseq}{branch}",
            *(f"Route: {hop}" for hop in self.route),
            "Max-Forwards: 70",
            f"From: <sip:caller@{LOOPBACK}>;tag=caller",
            f"To: {self.to}",
            f"Call-ID: {self.id}",
            f"CSeq: {self.cseq} {method}",
            f"Contact: <sip:caller@{self.phone.address};transport={transport}>",
        ]
        return encode([*lines, *headers], body)

    def send(self) -> Self:
        self.phone.send(self.request)
        return self

    def owns(self, message: Message, method: str, *statuses: int | None) -> bool:
        return message.get("Call-ID") == self.id and message.method == method and message.status in statuses

    def arrival(self, method: str | None = None) -> Message:
        """The request at the next hop."""
        return self.hop.receive(lambda it: self.owns(it, method or self.method, None))

    def response(self, status: int | None = None, method: str | None = None) -> Message:
        """The response with this status, or else the final one. A refused INVITE is acknowledged."""
        statuses = [status] if status else range(200, 700)
        found = self.phone.receive(lambda it: self.owns(it, method or self.method, *statuses))
        if found.method == "INVITE" and (found.status or 0) >= 300:
            self.acknowledge(found)
        return found

    def acknowledge(self, final: Message) -> None:
        if final.status != 200:
            self.phone.send(self.write("ACK").replace(f"To: {self.to}".encode(), f"To: {final.get('To')}".encode()))
            return
        self.to, self.uri = final.get("To"), final.get("Contact").strip("<>")
        self.route = self.route or [hop.strip() for hop in reversed(final.get("Record-Route").split(",")) if hop]
        self.phone.send(self.write("ACK", branch="-ack"))

    def ring(self) -> Self:
        self.invite = self.arrival()
        self.invite.answer(180, self.contact())
        self.response(180)
        return self

    def answer(self) -> Self:
        self.invite.answer(200, self.contact())
        self.acknowledge(self.response(200))
        self.arrival("ACK")
        return self

    def connect(self) -> Self:
        return self.send().ring().answer()

    def send_within(self, method: str, headers: Lines = (), body: bytes = b"") -> None:
        self.cseq += 1
        self.phone.send(self.write(method, headers, body=body))

    def send_from_callee(self, method: str, headers: Lines = ()) -> None:
        self.cseq += 1
        lines = [
            f"{method} {self.invite.get('Contact').strip('<>')} SIP/2.0",
            f"Via: SIP/2.0/UDP {self.hop.host}:{self.hop.port};branch=z9hG4bK{self.id}-callee-{self.cseq}",
            *(f"Route: {hop}" for hop in self.invite.all("Record-Route")),
            "Max-Forwards: 70",
            f"From: {self.to}",
            f"To: {self.invite.get('From')}",
            f"Call-ID: {self.id}",
            f"CSeq: {self.cseq} {method}",
        ]
        self.invite.send_back(encode([*lines, *self.contact(), *headers]))

    def hang_up(self, headers: Lines = ()) -> Message:
        self.send_within("BYE", headers)
        bye = self.arrival("BYE")
        bye.answer(200)
        self.response(200, "BYE")
        return bye

    def answer_byes(self) -> list[str]:
        """Answers a server's BYE on each leg, and gives their reasons."""
        both = [self.phone.receive(lambda it: self.owns(it, "BYE", None)), self.arrival("BYE")]
        for bye in both:
            bye.answer(200)
        return [bye.get("Reason") for bye in both]

    def cancel(self) -> None:
        self.phone.send(self.write("CANCEL"))
        self.response(200, "CANCEL")

    def contact(self) -> Lines:
        """The callee's."""
        return [f"Contact: <sip:callee@{self.hop.host}:{self.hop.port}>"]
