"""What the tests of pools have in common."""

from collections.abc import Sequence

from .process import wait_for
from .servers import ScriptedServer
from .sip import Call, Message

BANDWIDTH = '370 rph "Insufficient Bandwidth"'
PREEMPTED = 'preemption ;cause=2 ;text="Reserved Resources Preempted"'


def policy(pool: str, order: str = '"drsn", "dsn", "ets", "esnet"', more: str = "") -> str:
    grant = '{ anyone = true, up-to = ["drsn.flash-override-override", "dsn.flash", "ets.0", "esnet.4"] }'
    return f"version = 1\norder = [{order}]\ngrant = [{grant}]\n{more}\npool.trunk = {{ {pool} }}\n"


def usage(server: ScriptedServer, pool: str = "trunk") -> tuple[int, int]:
    found = server.pool(pool)
    return found["used"], found["waiting"]


def expect(servers: Sequence[ScriptedServer], used_and_waiting: tuple[int, int]) -> None:
    wait_for(lambda: all(usage(it) == used_and_waiting for it in servers), f"all servers to show {used_and_waiting}")


def queued(call: Call) -> Call:
    call.send().response(182)
    return call


def terminate(call: Call) -> Message:
    """The callee's side of a CANCEL."""
    cancel = call.arrival("CANCEL")
    cancel.answer(200)
    call.invite.answer(487)
    return cancel
