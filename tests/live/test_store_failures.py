"""Servers and the store die, hang and forget, during calls."""

import signal

import pytest

from testbed.pools import PREEMPTED, expect, policy, queued, usage
from testbed.process import wait_for
from testbed.sip import Call, NextHop
from testbed.store import Failover, joining, wait_until_shared
from testbed.traffic import FLASH, ROUTINE, Traffic

CAPACITY = 20


@pytest.fixture
def hop():
    with NextHop() as hop:
        yield hop


@pytest.fixture
def join(start, servers, host_pair):
    def join(url, capacity=CAPACITY, **parameters):
        for host in host_pair:
            start(host, policy(f"capacity = {capacity}"), joining(url, **parameters))
        wait_until_shared(*servers)
        return servers

    return join


@pytest.fixture
def traffic_through(join, hop, phone_at):
    return lambda url, **parameters: Traffic(hop, [phone_at(server) for server in join(url, **parameters)])


def counts(servers, name):
    return [server.counters()[name] for server in servers]


def states(servers):
    return {server.pool()["store"] for server in servers}


def check_capacity(traffic, servers):
    """Over a second in which no server has lost the store, as one on a busy machine may for a moment."""
    for _ in range(10):
        downs = counts(servers, "store_down")
        traffic.run(until=lambda: states(servers) == {"up"})
        traffic.settle()
        traffic.arrivals.clear()
        limit = max(CAPACITY, len(traffic.lines))
        traffic.run(1, until=lambda: traffic.peak(ROUTINE))
        traffic.settle()
        if counts(servers, "store_down") == downs:
            assert CAPACITY - 2 <= traffic.peak(ROUTINE) <= CAPACITY
            assert traffic.peak(FLASH) <= limit and len(traffic.lines) <= limit
            return
    pytest.fail("the servers keep losing the store")


def check_end(traffic, servers):
    traffic.finish()
    expect(servers, (0, 0))
    assert {outcome for value, outcome in traffic.outcomes if value == FLASH} == {"completed"}
    assert traffic.outcomes[ROUTINE, "preempted"] and traffic.outcomes[ROUTINE, "488"]


def ride_out(traffic, servers, fail, recover):
    check_capacity(traffic, servers)
    traffic.run(0.2)
    downs, ups = counts(servers, "store_down"), counts(servers, "store_up")
    fail()
    traffic.run(until=lambda: states(servers) == {"down"})
    before = traffic.outcomes.copy()
    traffic.run(1.5)
    during = traffic.outcomes - before
    assert during[FLASH, "completed"] and during[ROUTINE, "preempted"] and during[ROUTINE, "488"]
    recover()
    check_capacity(traffic, servers)
    check_end(traffic, servers)
    for server, down, up in zip(servers, downs, ups, strict=True):
        assert server.counters()["store_down"] > down and server.counters()["store_up"] > up
        assert "event=store state=down cause=" in server.process.log()


def test_the_store_is_killed_and_comes_back_empty(traffic_through, servers, store):
    ride_out(traffic_through(store.url), servers, store.process.kill, store.start)
    assert counts(servers, "store_emptied") == [1, 1]


def test_the_store_freezes(traffic_through, servers, store):
    freeze, thaw = (lambda it=it: store.process.signal(it) for it in (signal.SIGSTOP, signal.SIGCONT))
    ride_out(traffic_through(store.url), servers, freeze, thaw)
    assert counts(servers, "store_server_silent") == counts(servers, "store_emptied") == [0, 0]


@pytest.mark.parametrize("death", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
def test_sentinel_fails_over(traffic_through, servers, death):
    with Failover() as group:

        def fail():
            group.sentinels[0].process.signal(death)
            group.master.process.signal(death)

        ride_out(traffic_through(group.url), servers, fail, lambda: None)
        assert group.replica.command("ROLE").startswith("master")


def test_the_store_is_emptied(traffic_through, servers, store):
    traffic = traffic_through(store.url)
    check_capacity(traffic, servers)
    downs = counts(servers, "store_down")
    for _ in range(5):
        store.command("FLUSHALL")
        store.command("SCRIPT", "FLUSH")
        traffic.run(0.3)
    traffic.settle()
    assert max(map(traffic.peak, [ROUTINE, FLASH])) <= CAPACITY or counts(servers, "store_down") != downs
    check_capacity(traffic, servers)
    check_end(traffic, servers)
    assert min(counts(servers, "store_emptied")) > 0


def test_a_server_is_killed(traffic_through, servers, store):
    traffic = traffic_through(store.url, store_grace=8)
    check_capacity(traffic, servers)
    traffic.run(0.2)
    servers[0].process.kill()
    stranded, survivors = traffic.lose(traffic.phones[0]), servers[1:]
    check_capacity(traffic, survivors)
    traffic.run(until=lambda: survivors[0].pool()["servers"][1]["state"] == "silent")
    assert survivors[0].pool()["servers"][1]["used"] >= len(stranded) > 0
    check_end(traffic, survivors)
    assert len(survivors[0].pool()["servers"]) == 1


def test_a_dead_servers_waiters_leave_and_its_calls_are_preempted_last(join, store, phone_at, hop, rph):
    a, b = join(store.url, 2)
    Call(phone_at(a), hop).connect()
    own = Call(phone_at(b), hop, "dsn.priority").connect()
    queued(Call(phone_at(a), hop, "ets.0"))
    waiter = queued(Call(phone_at(b), hop, "ets.4"))
    a.process.kill()
    wait_for(lambda: len(store.command("PUBSUB", "CHANNELS").split()) == 1, "the store to lose its connection")
    flash = Call(phone_at(b), hop, "dsn.flash").connect()
    assert own.answer_byes() == [PREEMPTED] * 2
    expect([b], (2, 1))
    flash.hang_up()
    waiter.ring().answer()
    assert usage(b) == (2, 0) and 'event=server state=silent pool="trunk"' in b.process.log()
    assert "no silent server" in rph("pools", "--store", store.url, "--forget", f"udp:127.0.0.1:{b.port}", status=2)
    wait_for(lambda: "silent for" in rph("pools", "--store", store.url), "the command to see the silence")
    assert "silent" not in rph("pools", "--store", store.url, "--forget", f"udp:127.0.0.1:{a.port}")
    expect([b], (1, 0))


def test_without_the_store_a_server_preempts_and_queues_in_its_share(join, store, phone_at, hop):
    a, b = join(store.url, 5)
    on_a, on_b = (lambda priority=None, it=it: Call(phone_at(it), hop, priority) for it in (a, b))
    calls = [on_a().connect() for _ in range(3)]
    expect([a, b], (3, 0))
    store.process.kill()
    wait_for(lambda: states([a, b]) == {"down"}, "both to miss the store")
    # Each has what it held, and one of the two free units.
    calls.append(on_a().connect())
    victim = on_b().connect()
    assert on_a().send().response().status == on_b().send().response().status == 488
    waiter, flash = queued(on_b("ets.0")), on_b("dsn.flash").connect()
    assert victim.answer_byes() == [PREEMPTED] * 2
    flash.hang_up()
    for call in [*calls, waiter.ring().answer()]:
        call.hang_up()


def test_an_excess_drains_and_drops_nobody(join, store, phone_at, hop):
    servers = join(store.url, 2)
    on_a, on_b = (lambda priority=None, it=it: Call(phone_at(it), hop, priority) for it in servers)
    calls = [on_a().connect(), on_a().connect()]
    expect(servers, (2, 0))
    store.process.kill()
    # Its share is never less than one call.
    calls.append(on_b().connect())
    store.start()
    wait_until_shared(*servers)
    expect(servers, (3, 0))
    assert calls.pop(0).hang_up().get("Reason") == ""
    assert on_a().send().response().status == 488
    assert [call.hang_up().get("Reason") for call in calls] == ["", ""]


def test_a_server_starts_without_the_store(start, scripted_host, store, phone_at, hop):
    store.process.kill()
    server = start(scripted_host, policy("capacity = 4"), joining(store.url, store_servers=2))
    calls = [Call(phone_at(server), hop).connect() for _ in range(2)]
    assert Call(phone_at(server), hop).send().response().status == 488
    store.start()
    wait_until_shared(server)
    for call in [*calls, Call(phone_at(server), hop).connect()]:
        call.hang_up()


def test_two_live_servers_may_have_one_name(join, store, phone_at, hop):
    a, b = join(store.url, 1, server_name="twin")
    victim, flash = Call(phone_at(a), hop).connect(), Call(phone_at(b), hop, "dsn.flash").connect()
    assert victim.answer_byes() == [PREEMPTED] * 2
    flash.hang_up()
    assert counts([a, b], "store_server_silent") == [0, 0]
