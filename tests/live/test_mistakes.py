"""Scripts that call rph's functions themselves, and do it wrong."""

import pytest

from testbed.servers import Kamailio, ServerError, script_part
from testbed.sip import Call

POLICY = """
version = 1
order = ["dsn"]
grant = [{ users = ["ops@example.mil"], up-to = ["dsn.flash"] }]
pool.trunk.capacity = 1
"""
CREDENTIALS = 'Proxy-Authorization: Digest username="ops", realm="example.mil", nonce="1", uri="sip:a", response="0"'


def with_route(host, statements):
    start = "route[RPH] {" if host is Kamailio else "route[rph] {"
    return (script_part(host.name, start), f"{start} {statements} }}\n")


def mistakes(server):
    return [
        line.split('mistake="')[1].split('"')[0]
        for line in server.process.log().splitlines()
        if "event=mistake" in line
    ]


def test_a_challenge_that_nothing_verifies(scripted_host, hop, phone_at):
    route = with_route(scripted_host, 'if (!rph_enforce()) { sl_send_reply(407, "Who"); exit; }')
    with scripted_host(POLICY, hop.port, [route]) as server:
        assert Call(phone_at(server), hop, "dsn.flash").send().response().status == 407
        assert mistakes(server) == []
        assert Call(phone_at(server), hop, "dsn.flash", [CREDENTIALS]).send().response().status == 407
        assert mistakes(server) == ["credentials-ignored"]


def test_a_challenged_request_that_is_relayed(scripted_host, hop, phone_at):
    with scripted_host(POLICY, hop.port, [with_route(scripted_host, "rph_enforce();")]) as server:
        Call(phone_at(server), hop, "dsn.flash", method="MESSAGE").send().arrival()
        assert (mistakes(server), server.counters()["unjudged"]) == (["refusal-ignored"], 1)


@pytest.mark.parametrize("dry_run", ["true", "false"])
def test_an_unjudged_header_counts_only_if_it_leaves(scripted_host, hop, phone_at, dry_run):
    route = with_route(scripted_host, 'if (is_method("INFO")) remove_hf("Resource-Priority");')
    with scripted_host(f"dry-run = {dry_run}\n{POLICY}", hop.port, [route]) as server:
        assert "nothing calls rph_enforce()" in server.process.log()
        Call(phone_at(server), hop, "dsn.flash", method="INFO").send().arrival()
        assert server.counters()["unjudged"] == 0
        call = Call(phone_at(server), hop, "dsn.flash", method="MESSAGE").send()
        # The second is the server's retransmission.
        assert call.arrival().raw == call.arrival().raw
        assert (mistakes(server), server.counters()["unjudged"]) == (["unjudged"], 1)


def test_a_reinvite_of_no_call_that_the_script_lets_through(scripted_host, hop, phone_at):
    without_481 = (script_part(scripted_host.name, "# States 3 and 4", "            route("), "")
    with scripted_host(POLICY, hop.port, [without_481]) as server:
        call = Call(phone_at(server), hop).connect()
        call.send_within("INVITE")
        call.ring().answer().hang_up()
        assert mistakes(server) == []
        call.send_within("INVITE")
        call.ring().answer()
        assert (mistakes(server), server.counters()["script_mistakes"]) == (["unknown-call"], 1)


def test_a_call_is_known_before_loose_route(scripted_host, hop, phone_at):
    tracking = ('modparam("rph"', 'modparam("rph", "track_calls", 1)\nmodparam("rph"')
    early = ("if (has_totag()) {", "if (has_totag()) { if (!rph_enforce()) exit;")
    with scripted_host(
        POLICY, hop.port, [tracking, early, with_route(scripted_host, 'rph_enforce("ops@example.mil");')]
    ) as server:
        call = Call(phone_at(server), hop, "dsn.flash").connect()
        call.send_within("INVITE", call.headers)
        assert call.ring().answer().invite.get("Resource-Priority") == "dsn.flash"


def test_kamailio_names_the_order_of_modules(hop):
    first = ('loadmodule "tm.so"', 'loadmodule "rph.so"\nloadmodule "tm.so"')
    with pytest.raises(ServerError, match="rph must be loaded after tm"):
        Kamailio(POLICY, hop.port, [('loadmodule "rph.so"', ""), first])
