"""Priority calls through a Kamailio whose one worker is offered up to ten times what it can do."""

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


def pipelimit(capacity: float, condition: str) -> list[Change]:
    """It is told the capacity, less what refusing costs. RED spreads the calls that it lets through."""
    module = 'loadmodule "pipelimit.so"\nmodparam("pipelimit", "timer_interval", 1)\nloadmodule "kex.so"'
    check = f'pl_check("calls", "RED", "{round(0.8 * capacity)}")'
    line = (
        f'if (method == "INVITE" && {condition} && !{check}) {{ sl_send_reply("503", "Service Unavailable"); exit; }}'
    )
    return [*slow_server(Kamailio, LOOKUP_US, line), *WITHOUT_RPH, ('loadmodule "kex.so"', module)]


def offer(changes: list[Change], rate: float, priority_share: float = PRIORITY_SHARE) -> dict[str, float]:
    """Each run meets a new server, so it includes the onset of the overload."""
    callee = free_port()
    with Kamailio(POLICY, callee, changes) as server:
        return flood(server, callee, SECONDS, rate, priority_share)


def run() -> None:
    uncontrolled = [*slow_server(Kamailio, LOOKUP_US), *WITHOUT_RPH]
    in_script = [*slow_server(Kamailio, LOOKUP_US, SHED), *WITH_RPH]
    with_rph = [*in_script, ON_ARRIVAL]
    capacity = offer(uncontrolled, 0)["completed_a_second"]
    unloaded = offer(with_rph, UNLOADED * capacity, 1)
    print(f"\nOne Kamailio worker that waits {LOOKUP_US} us for each call completes {capacity:.0f} calls a second")
    print(f"Unloaded, set-up takes {unloaded['set_up_median_ms']:.1f} ms; at p99, {unloaded['set_up_p99_ms']:.1f} ms")
    headings = {
        "offered": 40,
        "completed": 11,
        "priority completed": 27,
        "set-up, median": 16,
        "p99": 21,
        "longest": 12,
    }
    print("".join(name.rjust(width) for name, width in headings.items()))
    controls = {
        "no control": uncontrolled,
        "pipelimit": pipelimit(capacity, "!has_totag()"),
        "pipelimit, sparing the header": pipelimit(capacity, '!has_totag() && !is_present_hf("Resource-Priority")'),
        "rph": with_rph,
    }
    curves: Curves = {name: [] for name in controls}
    runs = [(load, *control) for load in LOADS for control in controls.items()]
    for load, name, changes in [*runs, (LOADS[-1], "rph without shed_on_arrival", in_script)]:
        it = offer(changes, load * capacity)
        completed, priority = it["completed_a_second"] / capacity, it["priority_completed"] / it["priority_calls"]
        curves.get(name, []).append((load, priority, completed))
        print(
            f"  {name:30}{it['offered_a_second'] / capacity:7.1f}x{completed:11.1%}"
            f"{it['priority_completed']:10} of {it['priority_calls']:4}{priority:9.2%}"
            f"{it['set_up_median_ms']:13.1f} ms{it['set_up_p99_ms']:9.1f} ms"
            f"{it['set_up_p99_ms'] / unloaded['set_up_p99_ms']:8.1f}x{it['set_up_longest_ms']:9.0f} ms",
            flush=True,
        )
    (ROOT / "dist/overload.svg").write_text(draw(curves))
    print("The curves are in dist/overload.svg")
