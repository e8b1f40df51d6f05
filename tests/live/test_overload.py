"""Shedding by load, in servers whose one worker is slow. A slower machine only makes these overloads worse."""

import time

import pytest

from testbed import recipes
from testbed.overload import ON_ARRIVAL, POLICY, SHED, flood, slow_server
from testbed.process import free_port, wait_for
from testbed.servers import Envoy, Kamailio, ServerError
from testbed.sip import Call

LOOKUP_US = 30_000
SHED_NOTHING = f'if ($rm == "NONE") {{ {SHED} }}'
BY_USER = POLICY.replace(
    "grant = [", 'on.unauthorized = "strip"\ngrant = [{ users = ["ops@example.mil"], up-to = ["ets.0"] }, '
)


@pytest.fixture
def start(start, phone_at, hop):
    """The kernel stamps datagrams only once a server has asked for a stamp, which it does at its first request."""

    def warmed_up(host, *arguments):
        server = start(host, *arguments)
        burst(phone_at(server), hop, [None])
        time.sleep(0.3)
        return server

    return warmed_up


def burst(phone, hop, claims, method="MESSAGE"):
    """Sends all at once, and gives what the next hop or the caller got of each. The next hop takes its time."""
    calls, outcomes = [Call(phone, hop, claim, method=method).send() for claim in claims], {}

    def has_all():
        for message in hop.poll(0.01):
            outcomes[message.get("Call-ID")] = message.get("Resource-Priority")
        outcomes.update({it.get("Call-ID"): it.status for it in phone.poll() if it.status >= 200})
        return all(call.id in outcomes for call in calls)

    wait_for(has_all, "each request to be served or shed")
    return calls, [outcomes[call.id] for call in calls]


@pytest.mark.parametrize("transport", ["udp", "tcp"])
@pytest.mark.parametrize("first_line", [SHED, SHED_NOTHING], ids=["early", "in-rph_enforce"])
def test_a_worker_that_falls_behind_sheds_all_but_priority(scripted_host, start, phone_at, hop, transport, first_line):
    server = start(scripted_host, POLICY, *slow_server(scripted_host, LOOKUP_US, first_line))
    phone = phone_at(server, transport)
    _, outcomes = burst(phone, hop, ["ets.4" if number % 10 == 9 else None for number in range(70)])
    assert outcomes[9::10] == ["ets.4"] * 7
    assert outcomes[0] == ""
    assert server.counters()["shed"] == outcomes.count(503) > 20
    time.sleep(0.3)
    assert [burst(phone, hop, [None])[1] for _ in range(3)] == [[""]] * 3, "a rested worker serves everyone"


def test_a_shed_call_and_its_ack_never_reach_the_script(scripted_host, start, phone_at, hop):
    noting = SHED + 'if (method == "INVITE" || method == "ACK") xlog("L_ERR", "script has $rm $ci\\n");'
    if scripted_host is Kamailio:
        changes = [*slow_server(scripted_host, LOOKUP_US, noting), recipes.loading("xlog")]
    else:
        changes = slow_server(scripted_host, LOOKUP_US, noting.replace("method ==", "$rm =="))
    server = start(scripted_host, POLICY, *changes)
    phone = phone_at(server)
    first, *_, last = [Call(phone, hop).send() for _ in range(40)]
    refusal = last.response()
    assert (refusal.status, refusal.all("Retry-After")) == (503, [])
    Call(phone, hop, "ets.0").send().arrival()
    assert f"INVITE {first.id}" in server.process.log()
    assert last.id not in server.process.log()


def test_a_claim_that_only_a_password_could_prove_is_shed_once_it_has_none(scripted_host, start, phone_at, hop):
    policy = BY_USER.replace("on.unauthorized", 'on.unauthenticated = "unauthorized"\non.unauthorized')
    server = start(scripted_host, policy, *slow_server(scripted_host, LOOKUP_US, SHED))
    _, outcomes = burst(phone_at(server, address="127.0.0.2"), hop, [None] * 40 + ["ets.0"] * 3)
    assert outcomes[-3:] == [503] * 3
    server.reload(BY_USER)
    _, outcomes = burst(phone_at(server, address="127.0.0.2"), hop, [None] * 40 + ["ets.0"])
    assert outcomes[-2:] == [503, 407]


def test_a_retransmission_of_a_served_request_gets_no_503(scripted_host, start, phone_at, hop):
    server = start(scripted_host, POLICY + "rate = 1\nburst = 3", *slow_server(scripted_host, 1, SHED))
    phone = phone_at(server)
    served = Call(phone, hop).send()
    invite = served.arrival()
    assert 503 in burst(phone, hop, [None] * 30)[1]
    for _ in range(5):
        served.send()
    assert burst(phone, hop, ["ets.0"])[1] == ["ets.0"]
    invite.answer(486)
    assert served.response().status == 486


def test_a_dry_run_counts_what_it_would_shed(scripted_host, start, phone_at, hop):
    server = start(scripted_host, "dry-run = true" + POLICY, *slow_server(scripted_host, LOOKUP_US, SHED))
    assert burst(phone_at(server), hop, [None] * 30)[1] == [""] * 30
    assert server.counters()["shed"] > 0


@pytest.mark.parametrize("workers", [1, 4])
def test_every_priority_call_completes_in_a_flood(scripted_host, servers, workers):
    check_flood(servers, scripted_host, slow_server(scripted_host, workers * 10_000, SHED, workers))


def test_every_priority_call_completes_while_four_workers_shed_on_arrival(servers):
    check_flood(servers, Kamailio, [*slow_server(Kamailio, 40_000, SHED, 4), ON_ARRIVAL])


def check_flood(servers, host, changes):
    callee = free_port()
    servers.append(host(POLICY, callee, changes))
    figures = flood(servers[0], callee, seconds=4, rate=1000, priority_share=0.02)
    assert figures["priority_completed"] == figures["priority_calls"] > 50
    assert servers[0].counters()["shed"] > 2000


@pytest.fixture
def on_arrival(start):
    """Its script leaves the shedding to rph_enforce(), and logs each request that it gets."""
    noting = SHED_NOTHING + 'xlog("L_ERR", "script has $rm $ci\\n");'
    return lambda policy=POLICY: start(
        Kamailio, policy, *slow_server(Kamailio, LOOKUP_US, noting), recipes.loading("xlog"), ON_ARRIVAL
    )


def test_a_call_that_is_shed_on_arrival_and_its_ack_never_reach_the_script(on_arrival, phone_at, hop):
    server = on_arrival(POLICY + '[[mark]]\nto = ["911"]\nvalue = "ets.4"')
    phone = phone_at(server)
    *_, last = calls = [Call(phone, hop).send() for _ in range(40)]
    emergency = Call(phone, hop, uri="sip:911@127.0.0.1").send()
    refusal = last.response()
    assert (refusal.status, refusal.get("CSeq"), refusal.all("Retry-After")) == (503, "1 INVITE", [])
    assert f";rport={phone.address.split(':')[1]};" in refusal.get("Via")
    assert emergency.arrival().get("Resource-Priority") == "ets.4"
    assert Call(phone, hop, "ets.0").send().arrival().get("Resource-Priority") == "ets.0"
    assert last.id not in server.process.log()
    unseen = [call for call in calls if call.id not in server.process.log()]
    assert server.counters()["shed"] >= len(unseen) > 20


def test_what_only_the_server_can_answer_is_not_shed_on_arrival(on_arrival, phone_at, hop):
    server = on_arrival()
    phone = phone_at(server)
    served, asymmetric, inside_call = (Call(phone, hop) for _ in range(3))
    invite = served.send().arrival()
    asymmetric.request = asymmetric.request.replace(f"{phone.address};rport".encode(), f"127.0.0.1:{hop.port}".encode())
    inside_call.request = inside_call.request.replace(b"\r\nCall-ID", b";tag=1\r\nCall-ID")
    *_, shed = [Call(phone, hop).send() for _ in range(40)]
    for call in (served, asymmetric, inside_call):
        call.send()
    Call(phone, hop, "ets.0").send().arrival()
    log = server.process.log()
    assert [log.count(f"INVITE {call.id}") for call in (shed, served, asymmetric, inside_call)] == [0, 2, 1, 1]
    invite.answer(486)
    assert served.response().status == 486


@pytest.mark.parametrize("policy", ["dry-run = true" + POLICY, POLICY.replace("[overload]", ""), POLICY + "rate = 999"])
def test_nothing_is_shed_on_arrival_unless_the_policy_sheds_by_load(on_arrival, phone_at, hop, policy):
    phone = phone_at(on_arrival(policy))
    assert burst(phone, hop, [None] * 30, "INVITE")[1] == [""] * 30


def test_a_script_that_could_only_shed_too_late_is_refused(scripted_host, start):
    server = start(scripted_host, POLICY + "rate = 500")
    with pytest.raises(ServerError, match=r"goes by the load.*add `if \(rph_shed\(\)\) exit;`"):
        server.reload(POLICY)


def test_envoy_asks_for_a_rate(start):
    server = start(Envoy, POLICY + "rate = 500")
    with pytest.raises(ServerError, match="cannot see the load of the servers behind it; give a `rate`"):
        server.reload(POLICY)
