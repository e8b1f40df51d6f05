"""A grant's quota, on one server and across a store."""

import itertools

import pytest

from testbed import recipes
from testbed.process import wait_for
from testbed.servers import Envoy
from testbed.sip import Call
from testbed.store import joining

EMERGENCY = """
[[mark]]
to = ["911"]
value = "esnet.1"
repair = true
[pool.trunk]
capacity = 99
"""
POLICY = 'trusted-peers = ["127.0.0.1"]\n' + recipes.policy("Quotas").replace('["dsn"]', '["esnet", "dsn"]') + EMERGENCY
BY_ADDRESS = """
version = 1
order = ["dsn"]
on.unauthorized = "strip"
grant = [{ name = "peers", anyone = true, up-to = ["dsn.flash"], quota = { per-minute = 2 } }]
"""
NUMBERS = itertools.count()


@pytest.fixture(scope="module")
def server(scripted_host, hop):
    gone = recipes.on_new_requests('if (is_present_hf("X-Gone")) { send_reply(404, "Not Found"); exit; }')
    with scripted_host(POLICY, hop.port, [gone]) as server:
        yield server


@pytest.fixture
def user():
    return f"officer{next(NUMBERS)}"


def call_as(user, phone, hop, claim="dsn.flash", *lines, **options):
    return Call(phone, hop, claim, [f"P-Asserted-Identity: <sip:{user}@example.mil>", *lines], **options)


def is_answered(call, method):
    """A request that gets through is refused by its callee, with another status than rph's."""

    def outcome():
        for request in [it for it in call.hop.poll() if call.owns(it, method, None)]:
            call.hop.backlog.remove(request)
            request.answer(486)
        return any(call.owns(it, method, 403, 486) for it in call.phone.poll(0.01))

    wait_for(outcome, "a final response")
    return call.response(method=method).status == 486


def is_let_through(call):
    return is_answered(call.send(), call.method)


def test_a_third_call_is_refused_until_one_ends(server, phone, hop, user):
    first, ringing = call_as(user, phone, hop).connect(), call_as(user, phone, hop).send().ring()
    before = server.counters()["over_quota"]
    assert not is_let_through(call_as(user, phone, hop))
    assert not is_let_through(call_as(user.upper(), phone, hop, "dsn.priority"))
    assert server.counters()["over_quota"] == before + 2

    assert is_let_through(call_as(user + "-colleague", phone, hop))
    assert is_let_through(call_as(user, phone, hop, "dsn.routine"))
    emergency = call_as(user, phone, hop, uri="sip:911@127.0.0.1").connect()
    assert emergency.invite.get("Resource-Priority") == "esnet.1"
    first.send_within("UPDATE", ["Resource-Priority: dsn.flash", f"P-Asserted-Identity: <sip:{user}@example.mil>"])
    update = first.arrival("UPDATE")
    update.answer(200)
    assert update.get("Resource-Priority") == "dsn.flash"
    server.reload()
    assert not is_let_through(call_as(user, phone, hop))

    first.hang_up()
    third = call_as(user, phone, hop).connect()
    ringing.invite.answer(486)
    ringing.response(486)
    wait_for(lambda: is_let_through(call_as(user, phone, hop)), "the failed call to be taken off")
    for call in (third, emergency):
        call.hang_up()


def test_the_eleventh_request_of_a_minute_is_refused(phone, hop, user):
    methods = ["INVITE", "MESSAGE"] * 6
    assert [is_let_through(call_as(user, phone, hop, method=it)) for it in methods] == [True] * 10 + [False] * 2


def test_a_call_that_the_script_refuses_holds_nothing(phone, hop, user):
    def gets_past_rph():
        return call_as(user, phone, hop, "dsn.flash", "X-Gone: 1").send().response().status == 404

    # A server sends its refusal before it ends the dialog, so the next call may still find the last ones counted.
    for _ in range(5):
        wait_for(gets_past_rph, "the script's own refusal")
    wait_for(lambda: is_let_through(call_as(user, phone, hop)), "the refused calls to be taken off")


def test_an_invite_that_can_have_no_dialog_gets_no_priority_uncounted(phone, hop, user):
    calls = [call_as(user, phone, hop) for _ in range(3)]
    for call in calls:
        call.request = call.request.replace(b"Contact:", b"X-Contact:")
        call.send()
    arrived = []

    def settled():
        arrived[:] = [call for call in calls if any(call.owns(it, "INVITE", None) for it in hop.poll())]
        return len(arrived) + sum(any(call.owns(it, "INVITE", 403) for it in phone.poll()) for call in calls) == 3

    wait_for(settled, "each call to arrive or be refused")
    assert len(arrived) <= 2
    for call in arrived:
        call.arrival().answer(486)


def test_a_burst_with_one_call_id_gets_no_more_than_the_quota(phone, hop, user):
    call = call_as(user, phone, hop)
    for branch in range(8):
        phone.send(call.write("INVITE", call.headers, branch=f"-{branch}"))
    refused = {phone.receive(lambda it: call.owns(it, "INVITE", 403)).get("Via") for _ in range(6)}
    assert len(refused) == 6
    for _ in range(2):
        call.arrival().answer(486)


def test_an_answered_call_s_identifiers_do_not_make_another_call_free(server, phone_at, hop, user):
    server.reload(POLICY.replace('["127.0.0.1"]', '["127.0.0.0/24"]'))
    calls = [call_as(user, phone_at(server, address=f"127.0.0.{host}"), hop) for host in (1, 2, 3)]
    for call in calls[1:]:
        call.id = calls[0].id
        call.request = call.write("INVITE", call.headers, branch=call.phone.address.replace(":", "-"))
    for call in calls[:2]:
        call.send().arrival().answer(200, call.contact())
        call.response(200)
    assert calls[2].send().response().status == 403


def test_a_call_that_is_raised_counts_from_then_on(phone, hop, user):
    def raised(call):
        call.send_within("UPDATE", ["Resource-Priority: dsn.flash", f"P-Asserted-Identity: <sip:{user}@example.mil>"])
        return is_answered(call, "UPDATE")

    calls = [call_as(user, phone, hop, "dsn.routine").connect() for _ in range(3)]
    assert [raised(call) for call in [*calls, *calls]] == [True, True, False] * 2
    calls[0].hang_up()
    assert raised(calls[2])
    for call in calls[1:]:
        call.hang_up()


def test_each_address_has_a_quota_and_a_retransmission_is_free(host, start, phone_at, hop):
    server = start(host, BY_ADDRESS + ("" if host is Envoy else "pool.trunk.capacity = 9"))

    def leaves(address, copies=1):
        call = Call(phone_at(server, address=address), hop, "dsn.flash", method="MESSAGE")
        arrivals = [call.send().arrival() for _ in range(copies)]
        arrivals[-1].answer(200)
        return {it.get("Resource-Priority") for it in arrivals}

    assert [leaves("127.0.0.5", 3), leaves("127.0.0.5"), leaves("127.0.0.5")] == [{"dsn.flash"}, {"dsn.flash"}, {""}]
    assert leaves("127.0.0.6") == {"dsn.flash"}


@pytest.fixture
def pair(host_pair, start, store):
    """Their policy has no pool, so the store is there for the quota alone."""
    admission = {
        "kamailio": ('if (rph_admit("trunk")) ', ""),
        "opensips": ('async(rph_admit("trunk"), admitted);', "t_relay();"),
    }
    policy = POLICY.partition("[pool")[0]
    servers = [start(host, policy, joining(store.url), admission[host.name]) for host in host_pair]
    wait_for(lambda: all(it.counters()["store_up"] for it in servers), "the store to be reached")
    return servers


def test_servers_share_the_calls_and_the_requests(pair, phone_at, hop, user):
    a, b = map(phone_at, pair)
    on_a, on_b = call_as(user, a, hop).connect(), call_as(user, b, hop).connect()
    assert [is_let_through(call_as(user, phone, hop)) for phone in (a, b)] == [False, False]
    on_a.hang_up()
    wait_for(lambda: is_let_through(call_as(user, b, hop)), "the other server to see the call end")
    on_b.hang_up()
    results = [is_let_through(call_as(user, phone, hop, method="MESSAGE")) for phone in [a, b] * 5]
    assert results == [True] * 7 + [False] * 3


def test_calls_that_reach_both_servers_at_once_do_not_pass_the_quota(pair, phone_at, hop, user):
    phones = [phone_at(server) for server in pair]
    calls = [call_as(user, phone, hop).send() for phone in phones * 4]

    def with_status(peers, status):
        return {it.get("Call-ID") for peer in peers for it in peer.poll() if it.status == status} & {
            it.id for it in calls
        }

    wait_for(lambda: len(with_status([hop], None) | with_status(phones, 403)) == 8, "all calls to be decided")
    if any(server.counters()["store_down"] for server in pair):
        pytest.skip("this machine was too busy for the store to answer in time")
    assert 1 <= len(with_status([hop], None)) <= 2


def test_without_the_store_each_server_counts_alone_and_afterwards_they_share_again(pair, store, phone_at, hop, user):
    a, b = map(phone_at, pair)
    store.process.kill()
    held = [call_as(user, a, hop).connect() for _ in range(2)]
    assert [is_let_through(call_as(user, phone, hop)) for phone in (a, b)] == [False, True]
    store.start()
    wait_for(lambda: all(it.counters()["store_up"] > 1 for it in pair), "the store to be back")
    assert not is_let_through(call_as(user, b, hop))
    assert user not in store.command("KEYS", "*")
    for call in held:
        call.hang_up()
