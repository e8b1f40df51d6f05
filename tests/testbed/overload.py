"""A server whose one worker is the bottleneck, and a flood of calls for it."""

import json
import subprocess
from collections.abc import Sequence

from . import LOOPBACK, ROOT
from .servers import Change, Kamailio, ScriptedServer

POLICY = f"""
version = 1
order = ["ets"]
grant = [{{ sources = ["{LOOPBACK}"], up-to = ["ets.0"] }}]
pool.trunk.capacity = 1000000
[overload]
"""
SHED = "if (rph_shed()) exit;"
ON_ARRIVAL = ('loadmodule "rph.so"', 'loadmodule "rph.so"\nmodparam("rph", "shed_on_arrival", 1)')


def slow_server(host: type[ScriptedServer], lookup_us: int, first_line: str = "", workers: int = 1) -> Sequence[Change]:
    """Each new call holds its worker for a lookup, as in a subscriber database, before rph_enforce() sees it."""
    start, count = ("request_route {", "children=") if host is Kamailio else ("\nroute {", "udp_workers=")
    lookup = f'usleep("{lookup_us}");' if host is Kamailio else f"usleep({lookup_us});"
    route = "route(RPH);" if host is Kamailio else "route(rph);"
    return [
        (f"{count}4", f"{count}{workers}"),
        ('loadmodule "rr.so"', 'loadmodule "rr.so"\nloadmodule "cfgutils.so"'),
        (start, f"{start}\n    {first_line}"),
        (f"{route}\n    record_route();", f"{lookup}\n    {route}\n    record_route();"),
    ]


def flood(server: ScriptedServer, callee: int, seconds: float, rate: float, priority_share: float) -> dict[str, float]:
    """See bench/flood.rs."""
    command = [ROOT / "target/release/examples/flood", server.port, callee, seconds, rate, priority_share]
    output = subprocess.run(list(map(str, command)), capture_output=True, check=True, timeout=seconds + 60).stdout
    figures: dict[str, float] = json.loads(output)
    return figures
