"""Flash calls into a trunk that ten times its capacity of routine calls compete for."""

import sys
import tempfile
from pathlib import Path

from . import LOOPBACK
from .process import wait_for
from .servers import SERVERS, ScriptedServer
from .sipp import CALLEE, Sipp, caller

CAPACITY = 50
SECONDS = 10
POLICY = f"""
version = 1
order = ["dsn"]
grant = [{{ anyone = true, up-to = ["dsn.flash"] }}]
pool.trunk.capacity = {CAPACITY}
"""
# Calls a second, and milliseconds a call: 500 and 10 erlangs.
TRAFFIC = {"dsn.routine": (250, 2000), "dsn.flash": (20, 500)}


def run(host: str) -> dict[str, int]:
    with (
        tempfile.TemporaryDirectory(prefix="rph-") as folder,
        Sipp(Path(folder), CALLEE, options=[]) as callee,
        SERVERS[host](POLICY, callee.port) as server,
    ):
        assert isinstance(server, ScriptedServer), "only a server with dialogs has pools"

        def offer(value: str) -> Sipp:
            rate, hold_ms = TRAFFIC[value]
            steps = caller(f"sip:callee@{LOOPBACK}", [[f"Resource-Priority: {value}"]], hold_ms)
            options = ["-r", rate, "-m", rate * SECONDS, "-l", 10000, "-recv_timeout", 20000]
            return Sipp(Path(folder), steps, server.port, options=options)

        with offer("dsn.routine") as routine, offer("dsn.flash") as flash:
            results = {"routine": routine.finish(), "flash": flash.finish()}
        wait_for(lambda: server.pool()["used"] == 0, "the ledger to empty")
        figures = {f"{name} calls": int(it["TotalCallCreated"]) for name, it in results.items()}
        figures |= {f"{name} completed": int(it["completed(C)"]) for name, it in results.items()}
        figures |= {name: server.counters()[f"pool_{name}"] for name in ("refused", "preempted")}
        return figures | {"units left in use": server.pool()["used"]}


if __name__ == "__main__":
    for name, figure in run(sys.argv[1]).items():
        print(f"{name:20}{figure}")
