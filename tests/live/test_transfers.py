"""An INVITE with Replaces takes over the units of the call that it names."""

import pytest

from testbed.pools import expect, policy, queued
from testbed.process import wait_for
from testbed.servers import Kamailio
from testbed.sip import Call
from testbed.store import joining, wait_until_shared


@pytest.fixture(scope="module")
def running(scripted_host, hop):
    units = '$var(units) = 1; if (is_present_hf("X-Video")) $var(units) = 2;\n'
    admission = [
        (
            'rph_admit("trunk")',
            'rph_admit("trunk", "$var(units)")' if scripted_host is Kamailio else 'rph_admit("trunk", $var(units))',
        )
    ]
    with scripted_host(
        policy("capacity = 2"), hop.port, [("    record_route();", f"record_route(); {units}"), *admission]
    ) as server:
        yield server


@pytest.fixture
def server(running):
    yield running
    expect([running], (0, 0))


@pytest.fixture
def call(server, phone_at, hop):
    return lambda claim=None, *lines: Call(phone_at(server), hop, claim, lines)


def replacing(old, tags="to-tag=callee;from-tag=caller"):
    return f"Replaces: {old.id};{tags}"


def classes(server):
    return {it["values"]: it["used"] for it in server.pool()["classes"]}


@pytest.mark.parametrize("tags", ["to-tag=callee;from-tag=caller", " from-tag=callee ; TO-TAG=caller"])
def test_a_transfer_goes_through_a_full_pool_and_keeps_the_line(server, call, tags):
    old, other = call("dsn.immediate").connect(), call("dsn.flash").connect()
    waiter, before = queued(call("ets.2")), server.counters()["pool_transferred"]
    new = call("dsn.priority", replacing(old, tags)).connect()
    assert classes(server) == {"dsn.immediate, dsn.priority": 1, "dsn.flash": 1, "ets.2": 0}
    old.hang_up()
    wait_for(lambda: classes(server) == {"dsn.priority": 1, "dsn.flash": 1, "ets.2": 0}, "the new call to stand alone")
    assert server.counters()["pool_transferred"] == before + 1
    new.hang_up()
    waiter.ring().answer().hang_up()
    other.hang_up()


def test_a_transfer_that_fails_leaves_the_line_to_the_old_call(server, call):
    old = call(None, "X-Video: 1").connect()
    for _ in range(2):
        new = call(None, replacing(old)).send()
        new.arrival().answer(481)
        new.response(481)
        wait_for(lambda: call().send().response().status == 488 and server.pool()["used"] == 2, "a full pool")
    old.hang_up()


def test_a_smaller_call_gives_the_rest_back_and_a_larger_one_is_new(server, call):
    video = call(None, "X-Video: 1").connect()
    voice = call(None, replacing(video)).connect()
    video.hang_up()
    expect([server], (1, 0))
    assert call(None, replacing(voice), "X-Video: 1").send().response().status == 488
    voice.hang_up()


def test_a_made_up_or_second_transfer_passes_no_pool(call):
    old = call(None, "X-Video: 1").connect()
    wrong = [[replacing(old, "to-tag=x;from-tag=caller")], [replacing(old, "from-tag=caller")], [replacing(old)] * 2]
    for lines in [*wrong, ["Replaces: nobody;to-tag=callee;from-tag=caller"]]:
        assert call(None, *lines).send().response().status == 488
    new = call(None, replacing(old)).connect()
    assert [call(None, replacing(it)).send().response().status for it in (old, new)] == [488, 488]
    for each in (new, old):
        each.hang_up()


def test_two_calls_that_both_stay_are_both_counted(server, call):
    old = call("dsn.flash", "X-Video: 1").connect()
    new = call(None, replacing(old)).connect()
    wait_for(lambda: classes(server) == {"dsn.flash": 2, "": 1}, "the overlap to end")
    assert [call(None, replacing(it)).send().response().status for it in (old, new)] == [488, 488]
    for each in (old, new):
        each.hang_up()


def test_a_transfer_keeps_its_line_in_a_shared_pool(host_pair, start, store, phone_at, hop):
    a, b = (start(host, policy("capacity = 1"), joining(store.url)) for host in host_pair)
    wait_until_shared(a, b)
    old = Call(phone_at(a), hop).connect()
    new = Call(phone_at(a), hop, None, [replacing(old)]).connect()
    old.hang_up()
    assert Call(phone_at(b), hop).send().response().status == 488
    new.hang_up()
    expect([a, b], (0, 0))
