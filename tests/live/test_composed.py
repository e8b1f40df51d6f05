"""The promises under composed scripts. RPH_SCRIPTS=0:300 runs those seeds in the place of the quick sample."""

import os
import re

import pytest

from testbed.composer import Script
from testbed.process import wait_for
from testbed.servers import Kamailio
from testbed.sip import Call, NextHop, Phone

SEEDS = range(*map(int, os.environ.get("RPH_SCRIPTS", "0:24").split(":")))
POLICY = """
version = 1
order = ["dsn", "esnet", "wps"]
on = { unauthorized = "downgrade", malformed = "strip" }
grant = [{ anyone = true, up-to = ["dsn.priority", "wps.3"] }]
mark = [{ to = ["911"], value = "esnet.1", repair = true }]
pool.trunk = { capacity = 1, protect = ["esnet"] }
"""
TOO_HIGH = "Resource-Priority: dsn.flash-override, esnet.4"


def values(message):
    return sorted(value.strip() for value in message.get("Resource-Priority").split(",") if value)


class RoutedCall(Call):
    """A call that meets each gateway of a script, and is answered by the last."""

    def __init__(self, script, phone, hops, claim, user, leaves):
        super().__init__(phone, hops[0], claim, ["X-Gone: 1"], uri=f"sip:{user}@127.0.0.1")
        self.script, self.leaves = script, leaves
        self.gateways = hops[: 1 if script.routing == "single" else 2]
        self.capped = [value for value in leaves if value.startswith(("dsn", "esnet"))]

    def ring(self):
        for hop in self.gateways:
            self.hop = hop
            self.invite = self.arrival()
            assert values(self.invite) == self.leaves
            if self.hop is not self.gateways[-1]:
                self.invite.answer(503, [TOO_HIGH])
                # That module mixes the headers of two responses that arrive together, with or without rph.
                if self.script.has("pv_headers"):
                    self.arrival("ACK")
        self.invite.answer(183, [*self.contact(), TOO_HIGH])
        assert values(self.response(183)) == self.capped
        return self

    def refuse(self):
        self.invite.answer(486, [TOO_HIGH])
        assert values(self.response(486)) == self.capped


@pytest.fixture
def hops():
    with NextHop() as first, NextHop() as second:
        yield first, second


@pytest.mark.parametrize("seed", SEEDS)
def test_a_composed_script(scripted_host, hops, seed):
    script = Script(scripted_host, seed, [hop.port for hop in hops])
    print(script, script.routes)
    with script.running(POLICY) as (server, standby), Phone(server.port) as phone:

        def call(claim, leaves, user="callee"):
            return RoutedCall(script, phone, hops, claim, user, leaves)

        def await_usage(used, waiting=0):
            wait_for(lambda: (server.pool()["used"], server.pool()["waiting"]) == (used, waiting), f"{used} in use")

        try:
            for claim, leaves, user in [
                ("esnet.4, other.x", ["other.x"], "callee"),
                ("dsn.flash", ["dsn.priority"], "callee"),
                ("esnet.999", ["esnet.1"], "911"),
            ]:
                call(claim, leaves, user).send().ring().refuse()
                await_usage(0)

            emergency = call(None, ["esnet.1"], "911").connect()
            assert call("dsn.priority", []).send().response().status == 488
            await_usage(1)
            if standby:
                listing = "dlg.list" if scripted_host is Kamailio else "dlg_list"
                wait_for(lambda: emergency.id in str(standby.command(listing)), "the standby to have the dialog")
            if script.can_wait:
                waiter = call("wps.0", ["wps.3"]).send()
                waiter.response(182)
                await_usage(1, 1)
            assert values(emergency.hang_up(["Resource-Priority: esnet.4"])) in ([], ["esnet.1"])
            victim = waiter.ring().answer() if script.can_wait else await_usage(0) or call(None, []).connect()

            winner = call("dsn.flash-override", ["dsn.priority"]).connect()
            assert all(reason.startswith("preemption") for reason in victim.answer_byes())
            await_usage(1)
            winner.hang_up()
            await_usage(0)
            assert server.counters()["failures"] == 0
            assert re.findall("CRITICAL.*", server.process.log()) == []
        finally:
            print(server.process.log()[-1500:], [it.raw for it in phone.backlog if it.status != 100])
