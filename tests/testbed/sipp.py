"""Calls placed and answered by SIPp."""

import csv
import re
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Self

from . import LOOPBACK
from .process import Process, free_port
from .sip import Message

LONGEST_RUN = 600


def _send(lines: Sequence[str], attributes: str = "") -> str:
    text = "\n".join([*lines, "Content-Length: 0", ""])
    return f"<send {attributes}><![CDATA[\n{textwrap.indent(text, '  ')}\n]]></send>"


def _request(method: str, uri: str, cseq: int, lines: Sequence[str], attributes: str = "") -> str:
    via = "Via: SIP/2.0/[transport] [local_ip]:[local_port];rport;branch=z9hG4bK-[pid]-[call_number]"
    # The ACK for a refusal belongs to the INVITE's transaction; the one for a 200 has a route.
    branch = f"{cseq}-routed" if "[routes]" in lines else cseq
    head = [
        f"{method} {uri} SIP/2.0",
        f"{via}-{branch}",
        "Max-Forwards: 70",
        "From: <sip:caller@[local_ip]>;tag=[pid]-[call_number]",
        "To: <sip:callee@[remote_ip]>" + ("" if method == "INVITE" else "[peer_tag_param]"),
        "Call-ID: [call_id]",
        f"CSeq: {cseq} {method}",
        "Contact: <sip:caller@[local_ip]:[local_port]>",
    ]
    return _send([*head, *lines], attributes)


def _response(status: str, to_tag: str = "", attributes: str = "") -> str:
    copied = [f"[last_{name}:]" for name in ("Via", "Record-Route", "From", "Call-ID", "CSeq")]
    contact = "Contact: <sip:callee@[local_ip]:[local_port]>"
    return _send([f"SIP/2.0 {status}", *copied, f"[last_To:]{to_tag}", contact], attributes)


def caller(uri: str, attempts: Sequence[Sequence[str]], hold_ms: int) -> list[str]:
    """A call that makes each attempt's INVITE in turn until one is answered. A BYE may end it early."""
    steps = []
    for cseq, headers in enumerate(attempts, 1):
        steps += [
            _request("INVITE", uri, cseq, headers, 'retrans="500"'),
            *(f'<recv response="{status}" optional="true"/>' for status in (100, 182, 180)),
            f'<recv response="407" optional="true" auth="true" next="refused{cseq}"/>',
            *(f'<recv response="{status}" optional="true" next="refused{cseq}"/>' for status in (403, 408, 417, 488)),
            '<recv response="200" rrs="true"/>',
            _request("ACK", "[next_url]", cseq, ["[routes]"], 'next="talk"'),
            f'<label id="refused{cseq}"/>',
            _request("ACK", uri, cseq, []),
        ]
    return [
        *steps,
        '<nop next="end"/>',
        '<label id="talk"/>',
        f'<recv request="BYE" timeout="{hold_ms}" ontimeout="hang-up"/>',
        _response("200 OK", attributes='next="end"'),
        '<label id="hang-up"/>',
        _request("BYE", "[next_url]", len(attempts) + 1, ["[routes]"], 'retrans="500"'),
        '<recv response="200" counter="completed"/>',
        '<label id="end"/>',
        "<nop/>",
    ]


CALLEE = [
    '<recv request="INVITE"/>',
    _response("200 OK", ";tag=[pid]-[call_number]", 'retrans="500"'),
    '<recv request="ACK" optional="true"/>',
    '<recv request="BYE"/>',
    _response("200 OK"),
]


class Sipp:
    """One SIPp process: a caller if it is given a server's port, else a callee."""

    def __init__(
        self,
        folder: Path,
        steps: Sequence[str],
        server: int | None = None,
        address: str = LOOPBACK,
        options: Sequence[object] = ("-trace_msg",),
    ) -> None:
        self.port = free_port()
        self.folder = folder / f"sipp-{self.port}"
        self.folder.mkdir()
        scenario = "\n".join(['<?xml version="1.0"?>', '<scenario name="rph">', *steps, "</scenario>", ""])
        (self.folder / "scenario.xml").write_text(scenario)
        command: list[object] = ["sipp", "-sf", "scenario.xml", "-nostdin", "-timeout", LONGEST_RUN, "-p", self.port]
        command += ["-i", address, "-bind_local", "-mi", address, "-ci", LOOPBACK, "-message_file", "messages"]
        command += ["-trace_stat", "-stf", "statistics", "-buff_size", 1 << 22, *options]
        self.process = Process([*command, *([f"{LOOPBACK}:{server}"] if server else [])], self.folder / "log")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.stop()

    def finish(self) -> dict[str, str]:
        """Waits for the last call, and gives the final statistics."""
        self.process.child.wait(LONGEST_RUN)
        if not (self.folder / "statistics").exists():
            raise RuntimeError(self.process.log())
        return list(csv.DictReader((self.folder / "statistics").read_text().splitlines(), delimiter=";"))[-1]

    def received(self) -> list[Message]:
        path = self.folder / "messages"
        trace = path.read_bytes() if path.exists() else b""
        return [Message(found) for found in re.findall(rb"message received [^\n]*\n\n(.*?\r\n\r\n)", trace, re.DOTALL)]
