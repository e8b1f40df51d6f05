"""`make demo`: real calls through a real server, and what came back."""

import contextlib
import itertools
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from . import DIST, LOOPBACK, ROOT
from .process import wait_for
from .servers import SERVERS, ScriptedServer, Server
from .sipp import CALLEE, Sipp, caller
from .store import Redis, joining, wait_until_shared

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
    """A server, and the callee behind it."""

    def __init__(self, folder: Path, cleanup: contextlib.ExitStack, callee: Sipp, server: Server) -> None:
        self.folder, self.cleanup, self.callee, self.server = folder, cleanup, callee, cleanup.enter_context(server)

    def dial(self, *attempts: list[str], source: str = LOOPBACK, to: str = "callee", hold_ms: int = 10) -> Sipp:
        """Each attempt is a priority, then other header lines."""
        lines = [[f"Resource-Priority: {priority}", *others] for priority, *others in attempts]
        steps = caller(f"sip:{to}@{LOOPBACK}", lines, hold_ms)
        return self.cleanup.enter_context(Sipp(self.folder, steps, self.server.port, source, ["-m", 1, "-trace_msg"]))

    def hold(self, claim: str, hold_ms: int, status: int = 200) -> Sipp:
        """A gateway's call that has come as far as a status."""
        call = self.dial([claim], source=GATEWAY, hold_ms=hold_ms)
        wait_for(lambda: any(it.status in (status, 200) for it in call.received()), f"the {claim} call")
        return call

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
    calls = [
        ("takes the only line", "dsn.routine", stage.hold("dsn.routine", 20000)),
        ("preempts it", "dsn.flash", stage.hold("dsn.flash", 2000)),
        ("waits for the line", "ets.2", stage.hold("ets.2", 10, 182)),
    ]
    yield from (stage.report(*call) for call in calls)


def run(host: str) -> list[Row]:
    with tempfile.TemporaryDirectory(prefix="rph-") as folder, contextlib.ExitStack() as cleanup:
        callee = cleanup.enter_context(Sipp(Path(folder), CALLEE))
        stage = Stage(Path(folder), cleanup, callee, SERVERS[host](PRECEDENCE + TRUNK, callee.port))
        return [*claims(stage), *(full_trunk(stage) if isinstance(stage.server, ScriptedServer) else [])]


def run_cluster(host: str) -> tuple[list[Row], str]:
    """Two servers with one line between them. Also gives what `rph pools` shows while a call waits."""
    with tempfile.TemporaryDirectory(prefix="rph-") as folder, contextlib.ExitStack() as cleanup:
        callee, store = cleanup.enter_context(Sipp(Path(folder), CALLEE)), cleanup.enter_context(Redis())
        servers = (SERVERS[host](PRECEDENCE + TRUNK, callee.port, [joining(store.url, server_name=it)]) for it in "AB")
        a, b = (Stage(Path(folder), cleanup, callee, server) for server in servers)
        wait_until_shared(*(it.server for it in (a, b) if isinstance(it.server, ScriptedServer)))
        calls = [
            ("on A, takes the only line", "dsn.routine", a.hold("dsn.routine", 20000)),
            ("on B, preempts it", "dsn.flash", b.hold("dsn.flash", 3000)),
            ("on A, waits for B's line", "ets.2", a.hold("ets.2", 10, 182)),
        ]
        pools = subprocess.check_output([DIST / "rph", "pools", "--store", store.url], text=True)
        return [a.report(*call) for call in calls], pools


def show(rows: list[Row]) -> None:
    rows = [("CALLER", "CLAIMS", "CAME BACK", "NEXT HOP GOT"), *rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def main(host: str, mode: str = "") -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    if mode != "cluster":
        print(f"Placing calls with SIPp through {host} on loopback\n", flush=True)
        show(run(host))
    elif issubclass(SERVERS[host], ScriptedServer):
        print(f"Placing calls with SIPp through two {host} servers that share one line, on loopback\n", flush=True)
        rows, pools = run_cluster(host)
        show(rows)
        print(f"\nWhile the last call waited, `rph pools` read this from Redis:\n\n{pools}", end="")
    else:
        sys.exit(f"{host} keeps no dialogs, so it has no pool to share: use HOST=kamailio or HOST=opensips")


if __name__ == "__main__":
    main(*sys.argv[1:])
