"""Preemption and queueing on the wire."""

import copy

import pytest

from testbed.pools import BANDWIDTH, PREEMPTED, policy, queued, terminate, usage
from testbed.process import wait_for
from testbed.servers import Kamailio
from testbed.sip import Call

# Headers choose a call's units, its dialog's lifetime, and whether it forks or spirals.
OPTIONS = r"""
    $var(units) = 1;
    if (is_present_hf("X-Units")) $var(units) = $(hdr(X-Units){s.int});
    if (is_present_hf("X-Spiral")) {
        remove_hf("X-Spiral");
        $du = "sip:127.0.0.1:5060";
    }
    if (is_present_hf("X-Unreachable")) $du = "sip:127.0.0.1:5080;transport=sctp";
    if (is_present_hf("X-Rename")) $rU = "renamed";
    if (is_present_hf("X-Failover")) t_on_failure("spare");
"""
SPARE = """
failure_route[spare] {
    rph_release("trunk");
    $du = "sip:127.0.0.1:5080";
    if (rph_admit("spare")) t_relay();
}
route["""
KAMAILIO = [
    ('loadmodule "rph.so"', 'loadmodule "corex.so"\nmodparam("dialog", "timeout_avp", "$avp(lifetime)")\nloadmodule "rph.so"'),
    # Shorter than a wait in the tests, to show that tm's timer does not end it.
    ('loadmodule "sl.so"', 'modparam("tm", "fr_timer", 2000)\nloadmodule "sl.so"'),
    ('    if (rph_admit("trunk"))', OPTIONS + """
    if (is_present_hf("X-Short")) $avp(lifetime) = 1;
    if (is_present_hf("X-Fork")) append_branch("sip:other@127.0.0.1:5080");
    if (rph_admit("trunk", "$var(units)"))"""),
    ("\nroute[", SPARE),
]  # fmt: skip
OPENSIPS = [
    ('    async(rph_admit("trunk")', OPTIONS + """
    if (is_present_hf("X-Short")) $DLG_timeout = 1;
    if (is_present_hf("X-Fork")) append_msg_branch("sip:other@127.0.0.1:5080");
    async(rph_admit("trunk", $var(units))"""),
    ("\nroute[", SPARE),
]  # fmt: skip


@pytest.fixture(scope="module")
def running(scripted_host, hop):
    with scripted_host(policy("capacity = 1"), hop.port, KAMAILIO if scripted_host is Kamailio else OPENSIPS) as server:
        yield server


@pytest.fixture
def server(running, request):
    """Every test must end with nothing left in the ledger, and with no error logged unless it causes one."""
    logged = len(running.process.log())
    yield running
    wait_for(lambda: all(pool["classes"] == [] for pool in running.command(running.commands[1])), "an empty ledger")
    errors = [line for line in running.process.log()[logged:].splitlines() if "ERROR" in line or "CRITICAL" in line]
    assert errors == [] or "unreachable" in request.fixturenames


@pytest.fixture
def unreachable():
    """A header that sends a call over a transport which the server lacks."""
    return "X-Unreachable: 1"


@pytest.fixture
def call(phone, hop):
    return lambda priority=None, *headers: Call(phone, hop, priority, headers)


def test_the_lowest_then_the_newest_is_preempted(server, call):
    server.reload(policy("capacity = 3"))
    older, newer, higher = (call(value).connect() for value in ["dsn.routine", "dsn.routine", "dsn.priority"])
    first = call("dsn.flash").connect()
    assert newer.answer_byes() == [PREEMPTED] * 2
    assert {(it["values"], it["used"]) for it in server.pool()["classes"]} == {
        ("dsn.routine", 1),
        ("dsn.priority", 1),
        ("dsn.flash", 1),
    }
    refusal = call("dsn.flash", "X-Units: 3").send().response()
    assert (refusal.status, refusal.get("Warning"), usage(server)) == (488, BANDWIDTH, (3, 0))
    second = call("dsn.flash", "X-Units: 2").connect()
    assert older.answer_byes() == higher.answer_byes() == [PREEMPTED] * 2
    first.hang_up()
    second.hang_up()


def test_a_ringing_call_is_cancelled(server, call):
    server.reload(policy("capacity = 1"))
    ringing = call().send().ring()
    flash = call("dsn.flash").connect()
    assert terminate(ringing).get("Reason") == PREEMPTED
    refusal = ringing.response()
    assert (refusal.status, refusal.get("Reason")) == (488, PREEMPTED)
    assert usage(server) == (1, 0)
    flash.hang_up()


def test_an_answer_that_crosses_the_cancel_is_ended_too(server, call):
    server.reload(policy("capacity = 1"))
    ringing = call().send().ring()
    flash = call("dsn.flash").connect()
    ringing.arrival("CANCEL").answer(200)
    ringing.answer()
    assert ringing.answer_byes() == [PREEMPTED] * 2
    flash.hang_up()


@pytest.mark.parametrize(
    ("pool", "more", "holder", "newcomer", "cause"),
    [
        ('kind = "lines"', "", "dsn.routine", "dsn.priority", '1 ;text="UA Preemption"'),
        (
            "cause = 4",
            "",
            "drsn.flash-override-override",
            "drsn.flash-override-override",
            '4 ;text="Non-IP Preemption"',
        ),
        ("cause = 4", "generic-preemption-reason = true", None, "dsn.routine", '3 ;text="Generic Preemption"'),
    ],
)
def test_the_cause(server, call, pool, more, holder, newcomer, cause):
    server.reload(policy(f"capacity = 1, {pool}", more=more))
    victim, winner = call(holder).connect(), call(newcomer).connect()
    assert victim.answer_byes() == [f"preemption ;cause={cause}"] * 2
    passing = winner.hang_up(["Reason: preemption ;cause=4"]).get("Reason")
    assert passing == ('preemption ;cause=3 ;text="Generic Preemption"' if more else "preemption ;cause=4")


@pytest.mark.parametrize(
    ("pool", "holder", "newcomer", "status"),
    [
        ('kind = "trunk"', "dsn.flash", "dsn.flash", 488),
        ('kind = "lines"', "dsn.flash", "dsn.routine", 486),
        ('kind = "signalling"', None, None, 503),
        ('protect = ["esnet"]', "esnet.1", "dsn.flash", 488),
        ("preempt-within-namespace = true", "dsn.routine", "drsn.flash", 488),
        ("depth = 0", None, "ets.0", 488),
    ],
)
def test_the_refusal(server, call, pool, holder, newcomer, status):
    server.reload(policy(f"capacity = 1, {pool}"))
    kept, refusal = call(holder).connect(), call(newcomer).send().response()
    assert (refusal.status, refusal.get("Warning")) == (status, BANDWIDTH if status == 488 else "")
    kept.hang_up()


def test_a_reserve_is_only_for_higher_calls(server, call):
    server.reload(policy('capacity = 2, reserve = [{ units = 1, at-least = "ets.2" }]'))
    ordinary = call().connect()
    assert call().send().response().status == 488
    low, high = queued(call("ets.3")), call("ets.2").connect()
    high.hang_up()
    assert usage(server) == (1, 1)
    ordinary.hang_up()
    low.ring().answer().hang_up()


@pytest.mark.parametrize(
    ("pool", "arrivals", "served"),
    [
        ("", ["ets.4", "ets.1", "ets.1", "ets.0"], [3, 1, 2, 0]),
        (', queue = [{ values = ["ets.0", "ets.1"] }]', ["ets.2", "ets.1", "ets.0"], [1, 2, 0]),
        (", queue-ordinary = true", [None, "esnet.0"], [1, 0]),
    ],
)
def test_the_order_of_service(server, call, pool, arrivals, served):
    server.reload(policy("capacity = 1" + pool))
    talking, waiters = call().connect(), [queued(call(value)) for value in arrivals]
    for turn, index in enumerate(served):
        assert usage(server) == (1, len(served) - turn)
        talking.hang_up()
        talking = waiters[index].ring().answer()
    talking.hang_up()


def test_a_waiter_keeps_its_edits_and_hears_182_again(server, call):
    server.reload(policy("capacity = 1, repeat-182 = 0.5", more='on.unknown-value = "strip"'))
    talking, waiter = call().connect(), queued(call("ets.2, dsn.bogus", "X-Rename: 1"))
    for _ in range(6):
        waiter.response(182)
    talking.hang_up()
    waiter.ring().answer()
    assert (waiter.invite.all("Resource-Priority"), waiter.invite.start) == (
        ["ets.2"],
        "INVITE sip:renamed@127.0.0.1 SIP/2.0",
    )
    waiter.hang_up()


def test_the_limits_of_a_queue(server, call):
    server.reload(policy('capacity = 1, depth = 1, total-depth = 2, queue = [{ values = ["ets.0"], max-wait = 0.3 }]'))
    talking, lowest, middle = call().connect(), queued(call("ets.4")), queued(call("ets.2"))
    assert call("ets.2").send().response().status == 488, "its queue is full"
    assert call("esnet.4").send().response().status == 488, "all queues are, and it is the lowest"
    impatient = queued(call("ets.0"))
    assert (lowest.response().status, impatient.response().status) == (408, 408)
    talking.hang_up()
    middle.ring().answer().hang_up()


def test_units_come_back(server, call):
    server.reload(policy("capacity = 1"))
    failing = call().send().ring()
    cancelled_waiter, waiter = queued(call("ets.0")), queued(call("ets.1"))
    cancelled_waiter.cancel()
    assert cancelled_waiter.response().status == 487
    failing.invite.answer(486)
    assert failing.response().status == 486
    waiter.ring().cancel()
    terminate(waiter)
    assert waiter.response().status == 487
    wait_for(lambda: usage(server) == (0, 0), "the unit of the cancelled call")
    call(None, "X-Short: 1").connect()


@pytest.mark.parametrize("victim_is", ["answered", "ringing"])
def test_a_preempting_call_that_cannot_be_relayed_is_answered(server, call, unreachable, victim_is):
    server.reload(policy("capacity = 1"))
    victim = call().connect() if victim_is == "answered" else call().send().ring()
    flash = call("dsn.flash", unreachable).send()
    victim.answer_byes() if victim_is == "answered" else (terminate(victim), victim.response())
    assert flash.response().status == 500


def test_a_waiter_that_cannot_be_relayed_is_answered(server, call, unreachable):
    server.reload(policy("capacity = 1"))
    talking, waiter = call().connect(), queued(call("ets.0", unreachable))
    talking.hang_up()
    assert waiter.response().status == 500


def test_a_cancel_right_after_the_first_response_ends_the_wait(server, call, phone):
    server.reload(policy("capacity = 1"))
    talking = call().connect()
    # The window is short, so it takes many tries to hit it.
    for hasty in (call("ets.0").send() for _ in range(200)):
        phone.receive(lambda it, hasty=hasty: hasty.owns(it, "INVITE", 100, 182))
        hasty.cancel()
        assert hasty.response().status == 487
    talking.hang_up()


def test_a_wait_does_not_count_towards_kamailios_early_timeout(server, call):
    if not isinstance(server, Kamailio):
        pytest.skip("OpenSIPS has no such timeout")

    def started():
        return server.command("dlg.dlg_list", waiter.id, "caller")["init_ts"]

    server.reload(policy("capacity = 1, repeat-182 = 0.2"))
    talking, waiter = call().connect(), queued(call("ets.0"))
    arrived = started()
    wait_for(lambda: started() > arrived, "the dialog's age to start anew")
    talking.hang_up()
    waiter.ring().answer().hang_up()


def test_a_call_has_the_values_of_its_present_copies(server, call):
    server.reload(policy('capacity = 1, protect = ["esnet"]'))
    ordinary = call().send().ring()
    emergency = copy.copy(ordinary)
    emergency.request = ordinary.write("INVITE", ["Resource-Priority: esnet.1"], branch="-b")
    emergency.send().ring()
    assert call("dsn.flash").send().response().status == 488
    emergency.invite.answer(486)
    emergency.response(486)
    wait_for(lambda: [it["values"] for it in server.pool()["classes"]] == [""], "the copy's value to go")
    ordinary.answer().hang_up()


def test_retransmissions_forks_and_spirals_count_once(server, call, hop):
    server.reload(policy("capacity = 1"))
    forked = call(None, "X-Fork: 1").send().send()
    first = forked.arrival()
    first.answer(180)
    second = hop.receive(lambda it: forked.owns(it, "INVITE", None) and it.start != first.start)
    second.answer(180)
    first.answer(486)
    assert usage(server) == (1, 0)
    second.answer(486)
    assert forked.response().status == 486
    wait_for(lambda: usage(server) == (0, 0), "the unit of the forked call")

    spiral = call(None, "X-Spiral: 1").connect()
    assert (len(spiral.route), usage(server)) == (2, (1, 0))
    waiter = queued(call("ets.0")).send()
    waiter.response(182)
    assert usage(server) == (1, 1)
    spiral.hang_up()
    waiter.ring().answer().hang_up()


def test_a_call_fails_over_to_another_pool(server, call, hop):
    server.reload(policy("capacity = 1", more="pool.spare.capacity = 1"))
    moving = call(None, "X-Failover: 1").send()
    first = moving.arrival()
    first.answer(503)
    second = hop.receive(lambda it: moving.owns(it, "INVITE", None) and it.get("Via") != first.get("Via"))
    assert (usage(server), usage(server, "spare")) == ((0, 0), (1, 0))
    second.answer(486)
    assert moving.response().status == 486


def test_a_cancelled_call_preempts_nobody_from_the_failure_route(server, call):
    server.reload(policy("capacity = 1", more="pool.spare.capacity = 1"))
    spare = call(None, "X-Failover: 1").send()
    spare.arrival().answer(503)
    spare.ring().answer()
    cancelled = call("dsn.flash", "X-Failover: 1").send().ring()
    cancelled.cancel()
    terminate(cancelled)
    assert (cancelled.response().status, usage(server, "spare")) == (487, (1, 0))
    spare.hang_up()


def test_the_branches_of_an_upstream_fork_share_units_until_one_is_answered(server, call):
    server.reload(policy("capacity = 1"))
    first = call().send().ring()
    second, third = copy.copy(first), copy.copy(first)
    second.request, third.request = (first.write("INVITE", branch=name) for name in ["-b", "-c"])
    second.send().ring()
    first.invite.answer(486)
    first.response(486)
    second.answer()
    assert (usage(server), third.send().response(488).status) == ((1, 0), 488)
    second.hang_up()


def test_a_waiter_keeps_its_branches(server, call, hop):
    server.reload(policy("capacity = 1"))
    talking, forked = call().connect(), queued(call("ets.0", "X-Fork: 1"))
    talking.hang_up()
    for user in ["callee", "other"]:
        hop.receive(lambda it, user=user: forked.owns(it, "INVITE", None) and f":{user}@" in it.start).answer(486)
    assert forked.response().status == 486


def test_a_reload_keeps_calls_and_waiters(server, call):
    server.reload(policy("capacity = 2"))
    calls = [call().connect(), call().connect()]
    ets, esnet = queued(call("ets.0")), queued(call("esnet.0"))
    server.reload(policy("capacity = 1", order='"drsn", "dsn", "esnet", "ets"'))
    calls[0].hang_up()
    assert usage(server) == (1, 2), "the pool has shrunk"
    calls[1].hang_up()
    esnet.ring().answer()
    server.reload(policy("capacity = 2"))
    ets.ring().answer().hang_up()
    esnet.hang_up()


def test_a_dry_run_ends_and_refuses_no_call(server, call):
    server.reload(policy("capacity = 1", more="dry-run = true"))
    before, calls = server.counters(), [call(value).connect() for value in [None, None, "ets.0", "dsn.flash"]]
    assert [server.counters()[f"pool_{it}"] - before[f"pool_{it}"] for it in ("refused", "queued", "preempted")] == [
        1,
        1,
        3,
    ]
    assert usage(server) == (4, 0)
    for each in calls:
        each.hang_up()


def test_a_dry_run_lets_the_waiters_go(server, call):
    server.reload(policy("capacity = 1"))
    talking, waiter = call().connect(), queued(call("ets.0"))
    server.reload(policy("capacity = 1", more="dry-run = true"))
    waiter.ring().answer().hang_up()
    talking.hang_up()


def test_no_invite_passes_a_full_pool_by_a_dialog_that_is_not_up(server, call, hop):
    server.reload(policy("capacity = 1"))
    preempted, flash = call().connect(), call("dsn.flash").connect()
    preempted.answer_byes()
    refused, waiting = call().send(), queued(call("ets.0"))
    refused.response(488)
    for each in map(copy.copy, [preempted, refused, waiting]):
        if not each.route:
            each.to, each.route = each.to + ";tag=made-up", [f"<sip:127.0.0.1:{server.port};lr>"]
            each.uri = f"sip:callee@127.0.0.1:{hop.port}"
        each.send_within("INVITE")
        each.phone.receive(lambda it, each=each: each.owns(it, "INVITE", 481))
    flash.send_within("INVITE")
    flash.hop.receive(lambda it: flash.owns(it, "INVITE", None) and it.get("CSeq") == "2 INVITE").answer(200)
    flash.hang_up()
    waiting.ring().answer().hang_up()
