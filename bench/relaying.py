"""The CPU that a server spends on a SIPp call, with and without the plugin."""

import contextlib
import tempfile
from pathlib import Path

from testbed import LOOPBACK, ROOT
from testbed.servers import Change, Envoy, Kamailio, Server, script_part
from testbed.sipp import CALLEE, Sipp, caller

from . import show
from .in_kamailio import WITHOUT_DIALOGS

POLICY = (ROOT / "policies/mlpp.toml").read_text().replace("198.51.100.10", LOOPBACK).replace("= 24", "= 100000")
# For each order of the servers. Kamailio's memory settles only once its first transactions have expired.
WARM_UP_ROUNDS, ROUNDS, SECONDS = 2, 6, 3
ADMIT = 'if (rph_admit("trunk")) t_relay();'


def kamailio(enforce: str, relay: str) -> list[Change]:
    changes = [(script_part("kamailio", "route[RPH] {"), f"route[RPH] {{ {enforce} }}\n"), (ADMIT, relay)]
    if "dlg_manage" not in relay and "rph_admit" not in relay:
        changes += [WITHOUT_DIALOGS, (script_part("kamailio", " && !(is_known_dlg()", ") {\n"), "")]
    if "rph" not in enforce:
        changes += [(script_part("kamailio", 'loadmodule "rph.so"', "request_route"), ""), ("rph_reply_options();", "")]
    return changes


def envoy_without_filters() -> list[Change]:
    tcp = script_part("envoy", "- name: envoy.filters.network.dynamic", "- name: envoy.filters.network.tcp_proxy")
    udp = script_part(
        "envoy", "- name: envoy.filters.udp_listener.dynamic", "- name: envoy.filters.udp_listener.udp_proxy"
    )
    return [(tcp, ""), (udp, "")]


def compare(
    title: str, host: type[Server], changes: tuple[list[Change], list[Change]], transport: str = "u1", rate: int = 250
) -> None:
    """All servers take calls at the same time, so that they meet the same machine. The control equals the first."""
    without, with_rph = changes
    set_ups = {"without": without, "the control, also without": without, "with rph": with_rph}
    rounds: dict[str, list[float]] = {name: [] for name in set_ups}
    for turn in range(len(set_ups)):
        # A server's place in memory and in the order of starting has a cost of its own, so each gets every place.
        names = [*set_ups][turn:] + [*set_ups][:turn]
        for name, samples in zip(names, measure(host, [set_ups[it] for it in names], transport, rate), strict=True):
            rounds[name] += samples
    show(f"CPU for a call at {rate} a second: {title}", "us", rounds)


def measure(host: type[Server], set_ups: list[list[Change]], transport: str, rate: int) -> list[list[float]]:
    steps = caller(f"sip:callee@{LOOPBACK}", [["Resource-Priority: q735.1, wps.3"]], hold_ms=100)
    calls, costs = rate * SECONDS, []
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder, options = Path(name), ["-t", transport]
        callees = [stack.enter_context(Sipp(folder, CALLEE, options=options)) for _ in set_ups]
        servers = [stack.enter_context(host(POLICY, it.port, own)) for it, own in zip(callees, set_ups, strict=True)]
        for number in range(WARM_UP_ROUNDS + ROUNDS):
            before, first = [server.process.cpu_seconds() for server in servers], number % len(servers)
            for sipp in [
                stack.enter_context(Sipp(folder, steps, it.port, options=[*options, "-r", rate, "-m", calls]))
                for it in servers[first:] + servers[:first]
            ]:
                completed = int(sipp.finish()["completed(C)"])
                assert completed > 0.99 * calls, f"{completed} of {calls} calls completed: this machine is too slow"
            costs.append(
                [(it.process.cpu_seconds() - at) * 1e6 / calls for it, at in zip(servers, before, strict=True)]
            )
    return [list(samples) for samples in zip(*costs[WARM_UP_ROUNDS:], strict=True)]


def run() -> None:
    enforce = "if (!rph_enforce()) exit;"
    compare("Kamailio", Kamailio, (kamailio("return;", "t_relay();"), kamailio(enforce, "t_relay();")))
    with_pool = kamailio("return;", "dlg_manage(); t_relay();"), kamailio(enforce, ADMIT)
    compare("Kamailio with dialogs and a pool", Kamailio, with_pool)
    for rate in (250, 1000):
        compare("Envoy, UDP", Envoy, (envoy_without_filters(), []), "u1", rate)
        compare("Envoy, TCP", Envoy, (envoy_without_filters(), []), "t1", rate)
