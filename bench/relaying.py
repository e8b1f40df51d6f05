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
ROUNDS, RATE, CALLS = 9, 250, 750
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
    title: str, host: type[Server], without: list[Change], with_rph: list[Change], transport: str = "u1"
) -> None:
    """Both servers take calls at the same time, so that they meet the same machine."""
    steps = caller(f"sip:callee@{LOOPBACK}", [["Resource-Priority: q735.1, wps.3"]], hold_ms=100)
    rounds: dict[str, list[float]] = {"without": [], "with rph": []}
    with tempfile.TemporaryDirectory() as name, contextlib.ExitStack() as stack:
        folder, options = Path(name), ["-t", transport]
        callees = [stack.enter_context(Sipp(folder, CALLEE, options=options)) for _ in rounds]
        servers = [
            stack.enter_context(host(POLICY, it.port, changes))
            for it, changes in zip(callees, [without, with_rph], strict=True)
        ]
        for number in range(ROUNDS + 1):
            before = [server.process.cpu_seconds() for server in servers]
            turns = servers[:: 1 if number % 2 else -1]
            for sipp in [
                stack.enter_context(Sipp(folder, steps, it.port, options=[*options, "-r", RATE, "-m", CALLS]))
                for it in turns
            ]:
                completed = int(sipp.finish()["completed(C)"])
                assert completed > 0.99 * CALLS, f"{completed} of {CALLS} calls completed: lower RATE for this machine"
            for samples, server, start in zip(rounds.values(), servers, before, strict=True):
                samples.append((server.process.cpu_seconds() - start) * 1e6 / CALLS)
    show(f"CPU for a call: {title}", "us", {name: samples[1:] for name, samples in rounds.items()})


def run() -> None:
    enforce = "if (!rph_enforce()) exit;"
    compare("Kamailio", Kamailio, kamailio("return;", "t_relay();"), kamailio(enforce, "t_relay();"))
    compare(
        "Kamailio with dialogs and a pool",
        Kamailio,
        kamailio("return;", "dlg_manage(); t_relay();"),
        kamailio(enforce, ADMIT),
    )
    compare("Envoy, UDP", Envoy, envoy_without_filters(), [])
    compare("Envoy, TCP", Envoy, envoy_without_filters(), [], "t1")
