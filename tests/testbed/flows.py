"""Made-up captures of calls that pass several elements. Nothing here is ever sent."""

import itertools
from dataclasses import dataclass, replace

from .pcap import FILE_HEADER, datagram_between

PHONE, EDGE, CORE, GATEWAY = (f"198.51.100.{host}:5060" for host in (10, 1, 2, 3))
_BRANCHES = itertools.count()


@dataclass
class Request:
    source: str
    destination: str
    method: str = "INVITE"
    call_id: str = "call"
    uri: str = "sip:100@example.net"
    cseq: int = 1
    tags: tuple[str, str] = ("caller", "")
    vias: tuple[str, ...] = ()

    def head(self, start: str, to_tag: str, lines: tuple[str, ...]) -> bytes:
        to = f"To: <{self.uri}>" + (f";tag={to_tag}" if to_tag else "")
        own = [f"From: <sip:ann@example.net>;tag={self.tags[0]}", to, f"Call-ID: {self.call_id}"]
        vias = [f"Via: SIP/2.0/UDP {via}" for via in self.vias]
        return "\r\n".join([start, *vias, *own, f"CSeq: {self.cseq} {self.method}", *lines, "l: 0", "", ""]).encode()


class Flow:
    """Each message comes a hundredth of a second after the last."""

    def __init__(self) -> None:
        # Each message's sender, receiver, bytes and time.
        self.sent: list[tuple[str, str, bytes, float]] = []
        self.seconds = 0.0

    def capture(self) -> bytes:
        return FILE_HEADER + b"".join(datagram_between(*it) for it in self.sent)

    def capture_at(self, element: str, skew: float = 0) -> bytes:
        """What one element sees, with a clock that is ahead by `skew`."""
        seen = [(*it[:3], it[3] + skew) for it in self.sent if element in it[:2]]
        return FILE_HEADER + b"".join(datagram_between(*it) for it in seen)

    def send(self, request: Request, claim: str = "", *lines: str, adds_via: bool = True) -> Request:
        if adds_via:
            request = replace(request, vias=(f"{request.source};branch=z9hG4bK{next(_BRANCHES)}", *request.vias))
        head = request.head(f"{request.method} {request.uri} SIP/2.0", request.tags[1], _with(claim, lines))
        self._add(request.source, request.destination, head)
        return request

    def pass_on(self, request: Request, destination: str, claim: str = "", *lines: str) -> Request:
        return self.send(replace(request, source=request.destination, destination=destination), claim, *lines)

    def through(self, request: Request, *claims: str) -> list[Request]:
        """The request's way from its source on to the gateway, with one claim for each hop."""
        way = [PHONE, EDGE, CORE, GATEWAY]
        hops = [self.send(request, claims[0])]
        for destination, claim in zip(way[way.index(request.destination) + 1 :], claims[1:], strict=False):
            hops.append(self.pass_on(hops[-1], destination, claim))
        return hops

    def answer(self, hops: list[Request], status: int, claim: str = "", *lines: str, tag: str = "callee") -> None:
        for hop in reversed(hops):
            self._add(
                hop.destination, hop.source, hop.head(f"SIP/2.0 {status} Test", hop.tags[1] or tag, _with(claim, lines))
            )

    def _add(self, source: str, destination: str, message: bytes) -> None:
        self.sent.append((source, destination, message, self.seconds))
        self.seconds += 0.01


def _with(claim: str, lines: tuple[str, ...]) -> tuple[str, ...]:
    return (f"Resource-Priority: {claim}", *lines) if claim else lines
