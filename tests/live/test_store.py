"""One pool across two servers, while all is well."""

import json
import subprocess

import pytest

from testbed import DIST, demo
from testbed.pools import BANDWIDTH, PREEMPTED, expect, policy, queued, terminate
from testbed.process import Process, wait_for
from testbed.sip import Call
from testbed.store import Redis, joining, wait_until_shared


@pytest.fixture(scope="module")
def store():
    with Redis() as store:
        yield store


@pytest.fixture(scope="module")
def running(host_pair, hop, store):
    store.command("FLUSHALL")
    first, second = host_pair
    with (
        first(policy("capacity = 1"), hop.port, [joining(store.url, server_name="a")]) as a,
        second(policy("capacity = 1"), hop.port, [joining(store.url, server_name="b")]) as b,
    ):
        yield a, b


@pytest.fixture
def servers(running):
    wait_until_shared(*running)
    yield running
    expect(running, (0, 0))


@pytest.fixture
def on_a(servers, phone_at, hop):
    return lambda priority=None: Call(phone_at(servers[0]), hop, priority)


@pytest.fixture
def on_b(servers, phone_at, hop):
    return lambda priority=None: Call(phone_at(servers[1]), hop, priority)


def load(servers, *policies):
    for server, text in zip(servers, policies * len(servers), strict=False):
        server.reload(text)


def test_the_capacity_and_a_reserve_hold_across_servers(servers, on_a, on_b):
    load(servers, policy('capacity = 3, reserve = [{ units = 1, at-least = "dsn.flash" }]'))
    calls = [on_a().connect(), on_a().connect()]
    refusal = on_b().send().response()
    assert (refusal.status, refusal.get("Warning")) == (488, BANDWIDTH)
    calls.append(on_b("dsn.flash").connect())
    expect(servers, (3, 0))
    calls.pop(0).hang_up()
    expect(servers, (2, 0))
    for call in [*calls, on_b().connect()]:
        call.hang_up()


def test_the_lowest_then_the_newest_of_all_servers_is_preempted(servers, on_a, on_b):
    load(servers, policy("capacity = 3"))
    older, newer, higher = on_b("dsn.routine").connect(), on_a("dsn.routine").connect(), on_a("dsn.priority").connect()
    flashes = []
    for dial, victim in [(on_b, newer), (on_a, older), (on_b, higher)]:
        flashes.append(dial("dsn.flash").connect())
        assert victim.answer_byes() == [PREEMPTED] * 2
    assert on_a("dsn.flash").send().response().status == 488
    for call in flashes:
        call.hang_up()


def first_to_arrive(hop, *calls):
    names = [call.id for call in calls]
    return wait_for(lambda: [it for it in hop.poll() if it.get("Call-ID") in names], "a request")[0]


def test_the_victims_bye_reaches_the_trunk_before_the_newcomer(servers, on_a, on_b, hop):
    load(servers, policy("capacity = 1"))
    firsts = []
    for _ in range(10):
        victim, flash = on_a().connect(), on_b("dsn.flash").send()
        firsts.append(first_to_arrive(hop, victim, flash))
        victim.answer_byes()
        flash.ring().answer().hang_up()
        expect(servers, (0, 0))
    # On a busy machine, a newcomer's patience may run out once in a while.
    assert [it.method for it in firsts].count("BYE") >= 8


def test_a_ringing_call_on_another_server_is_cancelled(servers, on_a, on_b):
    load(servers, policy("capacity = 1"))
    ringing = on_a().send().ring()
    flash = on_b("dsn.flash").connect()
    assert terminate(ringing).get("Reason") == ringing.response().get("Reason") == PREEMPTED
    flash.hang_up()


def test_a_freed_line_serves_the_highest_waiter_then_the_oldest(servers, on_a, on_b):
    load(servers, policy("capacity = 1"))
    holder = on_a().connect()
    low, first, second, third = (
        queued(on_a("ets.4")),
        queued(on_b("ets.1")),
        queued(on_a("ets.1")),
        queued(on_b("ets.1")),
    )
    for waiting, call in zip([3, 2, 1, 0], [first, second, third, low], strict=True):
        holder.hang_up()
        holder = call.ring().answer()
        expect(servers, (1, waiting))
    holder.hang_up()


def test_the_queues_have_one_depth_and_a_waiter_can_leave(servers, on_a, on_b):
    load(servers, policy("capacity = 1, depth = 1, total-depth = 2"))
    holder, low, middle = on_b().connect(), queued(on_a("ets.4")), queued(on_a("ets.3"))
    assert on_b("ets.3").send().response().status == 488
    high = queued(on_b("ets.0"))
    assert low.response().status == 408
    high.cancel()
    assert high.response().status == 487
    holder.hang_up()
    middle.ring().answer().hang_up()


def test_a_waiter_times_out(servers, on_a, on_b):
    load(servers, policy("capacity = 1, max-wait = 1"))
    holder = on_a().connect()
    assert queued(on_b("ets.0")).response().status == 408
    holder.hang_up()


def test_a_server_spares_the_calls_that_its_own_policy_protects(servers, on_a, on_b):
    load(servers, policy('capacity = 2, protect = ["esnet"]'), policy("capacity = 2, protect = []"))
    emergency, other = on_a("esnet.1").connect(), on_a("dsn.priority").connect()
    flash = on_b("dsn.flash").connect()
    assert other.answer_byes() == [PREEMPTED] * 2
    expect(servers, (2, 0))
    assert emergency.hang_up().get("Reason") == ""
    flash.hang_up()


def test_the_calls_of_a_dry_run_count_and_are_preempted_last(servers, on_a, on_b):
    load(servers, policy("capacity = 2"), policy("capacity = 2", more="dry-run = true"))
    enforced, spared = on_a("dsn.priority").connect(), on_b().connect()
    flash = on_a("dsn.flash").connect()
    assert enforced.answer_byes() == [PREEMPTED] * 2
    assert spared.hang_up().get("Reason") == ""
    flash.hang_up()


def test_a_waiter_that_its_own_server_sees_no_room_for_holds_up_nobody(servers, on_a, on_b):
    load(servers, policy("capacity = 1"), policy("capacity = 2"))
    holder, stuck = on_a().connect(), queued(on_a("ets.0"))
    queued(on_b("ets.4")).ring().answer().hang_up()
    holder.hang_up()
    stuck.ring().answer().hang_up()


def test_each_server_and_the_command_show_the_whole_and_the_parts(servers, on_a, on_b, store, rph, tmp_path, cleanup):
    load(servers, policy("capacity = 2"))
    calls = [on_a("dsn.flash").connect(), on_b().connect(), queued(on_b("ets.0"))]
    expect(servers, (2, 1))
    (outside,) = json.loads(rph("pools", "--store", store.url, "--json"))
    for pool in [*(server.pool() for server in servers), outside]:
        parts = {it["name"]: (it["state"], it["capacity"], it["used"], it["waiting"]) for it in pool["servers"]}
        assert parts == {"a": ("live", 2, 1, 0), "b": ("live", 2, 1, 1)}
        assert [(it["values"], it["used"], it["waiting"]) for it in pool["classes"]] == [
            ("", 1, 0),
            ("dsn.flash", 1, 0),
            ("ets.0", 0, 1),
        ]
    assert rph("pools", "--store", store.url).splitlines()[:3] == [
        "POOL   STATE  CAPACITY  USED  WAITING  CALLS",
        "trunk         2         2     1        no priority: 1; dsn.flash: 1; ets.0: 1 waiting",
        "  a    live   2         1     0        dsn.flash: 1",
    ]
    watch = Process([DIST / "rph", "pools", "--json", "--watch", "0.1"], tmp_path / "log", {"RPH_STORE": store.url})
    cleanup.callback(watch.stop)
    wait_for(lambda: '"waiting":1' in watch.log(), "the first look")
    calls[0].hang_up()
    wait_for(lambda: '"waiting":1' not in watch.log().splitlines()[-1], "a later look")
    calls[1].hang_up()
    calls[2].ring().answer().hang_up()


def test_the_demo(scripted_host):
    rows, pools = demo.run_cluster(scripted_host.name)
    assert [row[2:] for row in rows] == [
        ("200, BYE (preemption ;cause=2)", "dsn.routine"),
        ("200", "dsn.flash"),
        ("182, 200", "ets.2"),
    ]
    assert "ets.2: 1 waiting" in pools


def test_the_command_says_why_it_cannot_read(rph):
    with Redis("requirepass right") as store:
        assert "No server shares a pool" in rph("pools", "--store", store.url.replace("//", "//:right@"))
        refused = rph("pools", "--store", store.url.replace("//", "//:hunter2@"), status=2)
    assert "WRONGPASS" in refused and "hunter2" not in refused
    assert f"127.0.0.1:{store.port}: Connection refused" in rph("pools", "--store", store.url, status=2)
    shown = subprocess.run([DIST / "rph", "pools", "--help"], env={"RPH_STORE": "hunter2"}, capture_output=True)
    assert b"RPH_STORE" in shown.stdout and b"hunter2" not in shown.stdout
