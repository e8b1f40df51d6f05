"""Priority calls through a Kamailio whose one worker is offered up to ten times what it can do."""

from collections.abc import Callable

from testbed import ROOT
from testbed.overload import ON_ARRIVAL, POLICY, SHED, flood, slow_server
from testbed.process import free_port
from testbed.servers import Change, Kamailio

from .curve import Curves, draw
from .relaying import kamailio

LOOKUP_US, SECONDS, PRIORITY_SHARE = 2000, 30, 0.02
LOADS = [1, 2, 5, 10]
UNLOADED = 0.05
WITHOUT_RPH = kamailio("return;", "dlg_manage(); t_relay();")
WITH_RPH = kamailio("if (!rph_enforce()) exit;", "dlg_manage(); t_relay();")
UNCONTROLLED = [*slow_server(Kamailio, LOOKUP_US), *WITHOUT_RPH]
IN_SCRIPT = [*slow_server(Kamailio, LOOKUP_US, SHED), *WITH_RPH]
WITH_SHEDDING = [*IN_SCRIPT, ON_ARRIVAL]
# Each is given the capacity.
CONTROLS: dict[str, Callable[[float], list[Change]]] = {
    "no control": lambda _: UNCONTROLLED,
    "pipelimit": lambda it: pipelimit(it, "!has_totag()"),
    "pipelimit, sparing the header": lambda it: pipelimit(it, '!has_totag() && !is_present_hf("Resource-Priority")'),
    "rph": lambda _: WITH_SHEDDING,
}


def pipelimit(capacity: float, condition: str) -> list[Change]:
    """RED spreads the calls that it lets through, and those can be twice its limit. So it gets half the capacity."""
    module = 'loadmodule "pipelimit.so"\nmodparam("pipelimit", "timer_interval", 1)\nloadmodule "kex.so"'
    check = f'pl_check("calls", "RED", "{round(capacity / 2)}")'
    line = (
        f'if (method == "INVITE" && {condition} && !{check}) {{ sl_send_reply("503", "Service Unavailable"); exit; }}'
    )
    return [*slow_server(Kamailio, LOOKUP_US, line), *WITHOUT_RPH, ('loadmodule "kex.so"', module)]


def offer(
    changes: list[Change], rate: float, priority_share: float = PRIORITY_SHARE, seconds: int = SECONDS
) -> dict[str, float]:
    """Each run meets a new server, so it includes the onset of the overload."""
    callee = free_port()
    with Kamailio(POLICY, callee, changes) as server:
        return flood(server, callee, seconds, rate, priority_share)


def measure_capacity() -> float:
    """A machine's speed drifts, so this comes anew before each run."""
    return offer(UNCONTROLLED, 0, seconds=4)["completed_a_second"]


def run() -> None:
    unloaded = offer(WITH_SHEDDING, UNLOADED * measure_capacity(), 1)
    print(f"\nOne Kamailio worker that waits {LOOKUP_US} us for each call")
    print(f"Unloaded, set-up takes {unloaded['set_up_median_ms']:.1f} ms; at p99, {unloaded['set_up_p99_ms']:.1f} ms")
    widths = {"capacity": 41, "offered": 8, "completed": 11, "priority completed": 27, "set-up, median": 16, "p99": 21}
    print("".join(name.rjust(width) for name, width in widths.items()), "    longest")
    curves: Curves = {name: [] for name in CONTROLS}
    runs = [(load, name, changes_for) for load in LOADS for name, changes_for in CONTROLS.items()]
    for load, name, changes_for in [*runs, (LOADS[-1], "rph without shed_on_arrival", lambda _: IN_SCRIPT)]:
        capacity = measure_capacity()
        it = offer(changes_for(capacity), load * capacity)
        completed, priority = it["completed_a_second"] / capacity, it["priority_completed"] / it["priority_calls"]
        curves.get(name, []).append((load, priority, completed))
        print(
            f"  {name:30}{capacity:7.0f}/s{it['offered_a_second'] / capacity:7.1f}x{completed:11.1%}"
            f"{it['priority_completed']:10} of {it['priority_calls']:4}{priority:9.2%}"
            f"{it['set_up_median_ms']:13.1f} ms{it['set_up_p99_ms']:9.1f} ms"
            f"{it['set_up_p99_ms'] / unloaded['set_up_p99_ms']:8.1f}x{it['set_up_longest_ms']:9.0f} ms",
            flush=True,
        )
    (ROOT / "dist/overload.svg").write_text(draw(curves))
    print("The curves are in dist/overload.svg")
