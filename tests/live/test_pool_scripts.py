"""Pools under other scripts than the guides', and under a component that fails."""

import os

import pytest

from testbed.process import wait_for
from testbed.servers import Kamailio, OpenSips
from testbed.sip import Call

POLICY = """
version = 1
order = ["dsn", "ets"]
grant = [{ anyone = true, up-to = ["dsn.flash", "ets.0"] }]
pool = { trunk.capacity = 1, spare.capacity = 5 }
"""
ADMIT = '    if (rph_admit("trunk")) t_relay();\n}\n'
AT_THE_END = "event_route[dialog:end] { $var(ended) = 1; }\n"


def used(server):
    return server.pool("trunk")["used"], server.pool("spare")["used"]


def serve_a_waiter(server, phone, hop, expected):
    talking, waiter = Call(phone, hop).connect(), Call(phone, hop, "ets.0").send()
    waiter.response(182)
    talking.hang_up()
    waiter.ring().answer()
    assert used(server) == expected
    waiter.hang_up()
    wait_for(lambda: used(server) == (0, 0), "the units to come back")


@pytest.mark.parametrize(("step", "expected"), [('rph_admit("spare")', (1, 1)), ('rph_release("trunk")', (0, 0))])
def test_a_resumed_call_still_has_its_dialog(hop, phone_at, step, expected):
    route = f"event_route[rph:dequeued] {{ if ({step}) t_relay(); }}\n"
    with Kamailio(POLICY, hop.port, [(ADMIT, ADMIT + route)]) as server:
        serve_a_waiter(server, phone_at(server), hop, expected)


def test_a_victims_event_route_leaves_the_newcomer_its_dialog(hop, phone_at):
    script = 'if (rph_admit("trunk") && rph_admit("spare")) { dlg_manage(); t_relay(); }\n}\n'
    with Kamailio(POLICY, hop.port, [(ADMIT, script + AT_THE_END)]) as server:
        phone = phone_at(server)
        victim, flash = Call(phone, hop).connect(), Call(phone, hop, "dsn.flash").connect()
        victim.answer_byes()
        assert flash.invite.get("Record-Route").count(";did=") == 1
        flash.hang_up()
        wait_for(lambda: used(server) == (0, 0), "the units to come back")


@pytest.mark.skipif(not os.environ.get("OPENSIPS_SRC"), reason="OpenSIPS: OPENSIPS_SRC is not set")
def test_a_waiter_keeps_the_dialog_that_opensips_made_for_it(hop, phone_at):
    only_by_id = 'loadmodule "dialog.so"\nmodparam("dialog", "dlg_match_mode", 0)'
    changes = [('if (is_method("INVITE")) create_dialog();', ""), ('loadmodule "dialog.so"', only_by_id)]
    with OpenSips(POLICY, hop.port, changes) as server:
        serve_a_waiter(server, phone_at(server), hop, (1, 0))


def test_no_waiter_is_lost_when_the_component_fails(scripted_host, hop, phone_at, spoilt):
    text, changes = POLICY.replace("trunk", "trap"), [('rph_admit("trunk")', 'rph_admit("trap")')]
    with scripted_host(text, hop.port, changes, spoilt / "faulty.wasm") as server:
        phone = phone_at(server)
        talking, waiters = Call(phone, hop).connect(), [Call(phone, hop, "ets.0").send() for _ in range(5)]
        for each in [*(waiter.ring().answer() for waiter in waiters), talking]:
            each.hang_up()
        assert server.counters()["failures"] == 5
        wait_for(lambda: server.pool("trap")["classes"] == [], "an empty ledger")
