"""`make demo`: real calls through a real server, and what came back."""

import contextlib
import itertools
import signal
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from . import LOOPBACK, ROOT
from .process import wait_for
from .servers import SERVERS, ScriptedServer, Server
from .sipp import CALLEE, Sipp, caller

GATEWAY = "127.0.0.2"
GATEWAY_NAME = "P-Asserted-Identity: <sip:gateway@example.mil>"
TRUNK = "\n[pool.trunk]\ncapacity = 1\n"
PRECEDENCE = f"""
version = 1
order = ["dsn", "ets"]
trusted-peers = ["{GATEWAY}"]
grant = [
  {{ sources = ["{GATEWAY}"], up-to = ["dsn.flash", "ets.2"] }},
  {{ users = ["ops@example.mil"], up-to = ["dsn.flash"] }},
]
"""
ONLY_Q735 = 'version = 1\norder = ["q735"]\ngrant = [{ anyone = true, up-to = ["q735.3"] }]'
CREDENTIALS = "[authentication username=ops password=change-me]"
REQUIRE = "Require: resource-priority"

Row = tuple[str, str, str, str]


class Stage:
    def __init__(self, folder: Path, cleanup: contextlib.ExitStack, host: str) -> None:
        self.folder, self.cleanup = folder, cleanup
        self.callee = cleanup.enter_context(Sipp(folder, CALLEE))
        self.server: Server = cleanup.enter_context(SERVERS[host](PRECEDENCE + TRUNK, self.callee.port))

    def dial(self, *attempts: list[str], source: str = LOOPBACK, to: str = "callee", hold_ms: int = 10) -> Sipp:
        """Each attempt is a priority, then other header lines."""
        lines = [[f"Resource-Priority: {priority}", *others] for priority, *others in attempts]
        steps = caller(f"sip:{to}@{LOOPBACK}", lines, hold_ms)
        return self.cleanup.enter_context(Sipp(self.folder, steps, self.server.port, source, ["-m", 1, "-trace_msg"]))

    def report(self, who: str, claim: str, call: Sipp) -> Row:
        call.finish()
        received = call.received()
        events = [
            str(it.status) if it.status else f"BYE ({it.get('Reason').split(' ;text')[0]})"
            for it in received
            if it.status != 100 and (it.method == "INVITE" or not it.status)
        ]
        invites = [it for it in self.callee.received() if it.method == "INVITE"]
        arrived = [it.get("Resource-Priority") for it in invites if it.get("Call-ID") == received[0].get("Call-ID")]
        return who, claim, ", ".join(event for event, _ in itertools.groupby(events)), (arrived or ["nothing"])[0]


def claims(stage: Stage) -> Iterator[Row]:
    yield stage.report("a trusted gateway", "dsn.flash", stage.dial(["dsn.flash"], source=GATEWAY))
    yield stage.report(
        "the same, too high", "dsn.flash-override", stage.dial(["dsn.flash-override", GATEWAY_NAME], source=GATEWAY)
    )
    if isinstance(stage.server, ScriptedServer):
        yield stage.report("ops, by digest", "dsn.flash", stage.dial(["dsn.flash"], ["dsn.flash", CREDENTIALS]))
    stage.server.reload(ONLY_Q735 + TRUNK)
    yield stage.report(
        "RFC 4412 §7.2", "dsn.flash, then q735.3", stage.dial(["dsn.flash", REQUIRE], ["q735.3", REQUIRE])
    )
    stage.server.reload((ROOT / "policies/ng911.toml").read_text() + TRUNK)
    yield stage.report("a 911 call", "esnet.999", stage.dial(["esnet.999"], to="911"))


def full_trunk(stage: Stage) -> Iterator[Row]:
    stage.server.reload(PRECEDENCE + TRUNK)
    calls = []
    for who, claim, hold_ms, status in [
        ("takes the only line", "dsn.routine", 20000, 200),
        ("preempts it", "dsn.flash", 2000, 200),
        ("waits for the line", "ets.2", 10, 182),
    ]:
        call = stage.dial([claim], source=GATEWAY, hold_ms=hold_ms)
        wait_for(lambda: any(it.status in (status, 200) for it in call.received()), f"the {claim} call")  # noqa: B023
        calls.append((who, claim, call))
    yield from (stage.report(*call) for call in calls)


def run(host: str) -> list[Row]:
    with tempfile.TemporaryDirectory(prefix="rph-") as folder, contextlib.ExitStack() as cleanup:
        stage = Stage(Path(folder), cleanup, host)
        return [*claims(stage), *(full_trunk(stage) if isinstance(stage.server, ScriptedServer) else [])]


def main() -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    print(f"Placing calls with SIPp through {sys.argv[1]} on loopback\n", flush=True)
    rows = [("CALLER", "CLAIMS", "CAME BACK", "NEXT HOP GOT"), *run(sys.argv[1])]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


if __name__ == "__main__":
    main()
