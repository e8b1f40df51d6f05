"""What each peer gets: one INVITE forked to several, their responses, and the call's later requests."""

import contextlib

import pytest

from testbed import recipes
from testbed.servers import Envoy, InlineEnvoy, Kamailio, ServerError, script_part
from testbed.sip import Call, NextHop

SECTION = "What each peer may see"
POLICY = recipes.policy(SECTION) + "[pool.trunk]\ncapacity = 99\n"
REQUIRE = ["Require: timer, resource-priority", "Proxy-Require: resource-priority"]


@pytest.fixture(scope="module")
def peers():
    """The gateway is known only by its label, the carrier by its address, and our own server by neither."""
    with contextlib.ExitStack() as stack:
        yield {name: stack.enter_context(NextHop(f"127.0.0.{n}")) for n, name in enumerate(["94", "carrier", "own"], 2)}


def changes(host, peers):
    """`X-To` names the peers to fork to, in order, and `X-Next` the one to try after a 503."""
    branch = "append_branch" if host is Kamailio else "append_msg_branch"
    uris = {name: f"sip:{name}@{peer.host}:{peer.port}" for name, peer in peers.items()}
    targets = "".join(f'if ($hdr(X-To) =~ "^{name}") $ru = "{uri}";\n' for name, uri in uris.items())
    targets += "".join(f'if ($hdr(X-To) =~ " {name}") {branch}("{uri}");\n' for name, uri in uris.items())
    targets += """
        if (is_present_hf("X-Label")) rph_peer("$hdr(X-Label)");
        if (is_present_hf("X-Stateless")) { forward(); exit; }
        if (is_present_hf("X-Next")) t_on_failure("next");
        if (is_present_hf("X-Add")) t_on_reply("adding");
        t_on_branch("peers");
    """
    drop = 'if ($rU =~ "^94" && is_present_hf("X-Drop")) drop;'
    routes = f'branch_route[peers] {{ {recipes.blocks(SECTION, "cfg")[0]} {drop} if (is_present_hf("X-None")) rph_peer(""); }}\n'
    routes += 'onreply_route[adding] { append_hf("Resource-Priority: dsn.flash\\r\\n"); }\n'
    routes += f'failure_route[next] {{ if (t_check_status("503")) {{ $ru = "{uris["own"]}"; t_relay(); }} }}'
    sender = 'if (is_present_hf("X-From")) rph_fact("from-peer", "$hdr(X-From)");\n'
    sender += 'if (is_present_hf("X-Skip")) return;\n    rph_enforce('
    found = [('$du = "sip:127.0.0.1:5080";', targets), recipes.with_routes(host, routes), ("rph_enforce(", sender)]
    return found + ([recipes.loading("corex")] if host is Kamailio else [])


@pytest.fixture(scope="module")
def server(scripted_host, hop, peers):
    with scripted_host(POLICY, hop.port, changes(scripted_host, peers)) as server:
        yield server


@pytest.fixture
def call_to(phone, peers):
    return lambda names, claim, *lines, **options: Call(
        phone, peers[names.split()[0]], claim, [f"X-To: {names}", *lines], **options
    )


def seen(message):
    return message.get("Resource-Priority")


def arrival_at(peer, call, method="INVITE"):
    return peer.receive(lambda it: call.owns(it, method, None))


def test_one_invite_is_forked_to_peers_that_each_get_their_own_header(server, call_to, peers):
    call = call_to("94 carrier own", "dsn.flash, drsn.priority, q735.0", *REQUIRE).send()
    gateway, carrier, own = (arrival_at(peer, call) for peer in peers.values())
    assert [seen(it) for it in (gateway, carrier, own)] == ["q735.1", "q735.0", "dsn.flash, drsn.priority, q735.0"]
    assert {it.get("Require") for it in (gateway, carrier, own)} == {"timer, resource-priority"}
    assert server.pool()["classes"] == [{"values": "drsn.priority, dsn.flash", "used": 1, "waiting": 0}]
    # Nobody has answered, so these are retransmissions.
    assert [arrival_at(peer, call).raw for peer in peers.values()] == [gateway.raw, carrier.raw, own.raw]
    for invite in (gateway, carrier, own):
        invite.answer(486)
    call.response(486)


def test_the_option_tag_goes_with_the_last_value(call_to):
    call = call_to("carrier", "dsn.flash", *REQUIRE).connect()
    assert b"resource-priority" not in call.invite.raw.lower()
    assert call.invite.all("Require") == ["timer"]
    call.hang_up()


@pytest.mark.parametrize(
    ("answered", "leaves"),
    [("q735.2", "dsn.immediate"), ("q735.3", "dsn.priority"), ("q735.0", "dsn.immediate"), ("q735.9", "")],
)
def test_a_response_is_translated_back_and_capped(call_to, answered, leaves):
    call = call_to("94", "dsn.immediate").send()
    call.arrival().answer(486, [f"Resource-Priority: {answered}"])
    assert seen(call.response(486)) == leaves


def test_later_requests_follow_the_branch_that_answered(call_to, peers):
    call = call_to("94 own", "dsn.immediate").send()
    other = arrival_at(peers["own"], call)
    other.send_back(other.response(180).replace(b"tag=callee", b"tag=other"))
    call.response(180)
    call.ring().answer()
    arrival_at(peers["own"], call, "CANCEL").answer(200)
    other.answer(487)

    call.send_within("INVITE", ["Resource-Priority: dsn.immediate, q735.0"])
    hold = call.hop.receive(lambda it: it.get("CSeq") == "2 INVITE" and call.owns(it, "INVITE", None))
    hold.answer(200, [*call.contact(), "Resource-Priority: q735.2"])
    assert [seen(hold), seen(call.response(200))] == ["q735.2", "dsn.immediate"]
    call.phone.send(call.write("ACK", ["Resource-Priority: dsn.immediate"], branch="-ack"))
    assert seen(call.arrival("ACK")) == "q735.2"

    call.send_from_callee("UPDATE", ["Resource-Priority: q735.0", "Require: resource-priority"])
    update = arrival_at(call.phone, call, "UPDATE")
    update.answer(200, ["Resource-Priority: dsn.flash", "Accept-Resource-Priority: dsn.flash, drsn.flash, esnet.1"])
    answer = call.hop.receive(lambda it: call.owns(it, "UPDATE", 200))
    assert [seen(update), seen(answer), answer.get("Accept-Resource-Priority")] == [
        "dsn.immediate",
        "q735.2",
        "q735.1, esnet.1",
    ]
    assert seen(call.hang_up(["Resource-Priority: dsn.immediate"])) == "q735.2"


def test_each_early_dialog_has_its_own_peer(call_to, peers):
    call = call_to("94 own", "dsn.flash").send()
    invites = {name: arrival_at(peers[name], call) for name in ("94", "own")}
    early = {}
    for name, invite in invites.items():
        contact = f"Contact: <sip:callee@{peers[name].host}:{peers[name].port}>"
        invite.send_back(invite.response(183, [contact]).replace(b"tag=callee", f"tag={name}".encode()))
        early[name] = call.response(183)
    to, uri = call.to, call.uri
    for name, leaves in [("94", "q735.1"), ("own", "dsn.flash")]:
        call.to, call.uri, call.route = (
            early[name].get("To"),
            early[name].get("Contact").strip("<>"),
            early[name].all("Record-Route"),
        )
        call.send_within("PRACK", ["Resource-Priority: dsn.flash"])
        prack = arrival_at(peers[name], call, "PRACK")
        prack.answer(200)
        assert seen(prack) == leaves
    call.to, call.uri, call.route, call.cseq = to, uri, [], 1
    for invite in invites.values():
        invite.answer(486)
    call.response(486)


def test_a_call_from_a_peer_is_translated_and_so_are_its_responses(call_to):
    call = call_to("own", "q735.0", "X-From: isdn", "Require: resource-priority").send()
    call.invite = call.arrival()
    call.invite.answer(200, [*call.contact(), "Resource-Priority: dsn.flash"])
    answer = call.response(200)
    call.acknowledge(answer)
    assert [seen(call.invite), seen(answer)] == ["dsn.flash", "q735.1"]
    call.send_from_callee("BYE", ["Resource-Priority: dsn.flash"])
    bye = arrival_at(call.phone, call, "BYE")
    bye.answer(200)
    assert seen(bye) == "q735.1"


def test_a_refusal_lists_only_what_the_peer_may_see(server, phone_at, hop):
    refusal = Call(phone_at(server, address="127.0.0.3"), hop, "x.1", REQUIRE).send().response(417)
    assert refusal.get("Accept-Resource-Priority") == "esnet.4, esnet.3, esnet.2, esnet.1, esnet.0"


def test_a_branch_s_label_is_its_own(call_to, peers):
    dropped = call_to("94 own", "dsn.flash", "X-Drop: 1").send()
    invite = arrival_at(peers["own"], dropped)
    invite.answer(486)
    dropped.response(486)
    failed_over = call_to("94", "dsn.flash", "X-Next: 1").send()
    first = failed_over.arrival()
    first.answer(503)
    second = arrival_at(peers["own"], failed_over)
    second.answer(486)
    failed_over.response(486)
    assert [seen(invite), seen(first), seen(second)] == ["dsn.flash", "q735.1", "dsn.flash"]


@pytest.mark.parametrize("relay", ["X-Stateful: 1", "X-Stateless: 1"])
@pytest.mark.parametrize(
    ("peer", "label", "leaves"), [("own", "isdn", "q735.1"), ("carrier", "x", ""), ("own", "x", "dsn.flash")]
)
def test_a_label_from_the_request_route_or_an_address_holds_for_any_request(call_to, relay, peer, label, leaves):
    message = call_to(peer, "dsn.flash", f"X-Label: {label}", relay, method="MESSAGE").send().arrival()
    message.answer(200)
    assert seen(message) == leaves


def test_an_empty_label_in_a_branch_route_stands_for_none(call_to):
    message = call_to("carrier", "dsn.flash", "X-Label: isdn", "X-None: 1", method="MESSAGE").send().arrival()
    message.answer(200)
    assert seen(message) == ""


@pytest.mark.parametrize("how", ["X-Skip: 1", "X-Add: 1"])
def test_a_response_gets_its_table_whatever_the_script_does(server, phone_at, peers, how):
    call = Call(phone_at(server, address="127.0.0.3"), peers["own"], None, ["X-To: own", how]).send()
    call.arrival().answer(486, ["Resource-Priority: drsn.flash", "Accept-Resource-Priority: dsn.flash, esnet.1"])
    refusal = call.response(486)
    assert [seen(refusal), refusal.get("Accept-Resource-Priority")] == ["", "esnet.1"]


def test_a_later_request_that_is_not_judged_still_knows_its_peer(call_to):
    assert seen(call_to("94", "dsn.flash").connect().hang_up(["Resource-Priority: dsn.flash", "X-Skip: 1"])) == "q735.1"


def test_a_contact_cannot_take_a_value_to_a_peer_that_may_not_see_it(call_to, peers):
    call = call_to("94", "dsn.flash").send()
    call.invite, call.hop = call.arrival(), peers["carrier"]
    assert seen(call.answer().hang_up(["Resource-Priority: dsn.flash"])) == "q735.1"
    call = call_to("own", "dsn.flash").send()
    call.invite, call.hop = call.arrival(), peers["carrier"]
    assert seen(call.answer().hang_up(["Resource-Priority: dsn.flash"])) == ""


def test_a_callee_that_copies_the_caller_s_tag_keeps_its_table(call_to):
    call = call_to("94", "dsn.flash").send()
    call.invite = call.arrival()
    call.invite.send_back(call.invite.response(200, call.contact()).replace(b"tag=callee", b"tag=caller"))
    call.acknowledge(call.response(200))
    call.arrival("ACK")
    call.send_from_callee("BYE")
    arrival_at(call.phone, call, "BYE").answer(200, ["Accept-Resource-Priority: dsn.flash, drsn.flash"])
    assert call.hop.receive(lambda it: call.owns(it, "BYE", 200)).get("Accept-Resource-Priority") == "q735.1"


def test_a_dry_run_changes_nothing_and_counts_what_it_would(server, call_to):
    before = server.counters()["egress_changed"]
    server.reload(f"dry-run = true\n{POLICY}")
    try:
        message = call_to("carrier", "dsn.flash", method="MESSAGE").send().arrival()
        message.answer(200)
    finally:
        server.reload(POLICY)
    assert seen(message) == "dsn.flash"
    assert server.counters()["egress_changed"] > before


def test_a_server_without_dialogs_refuses_the_policy(scripted_host, start):
    main = "request_route {" if scripted_host is Kamailio else "route {"
    plain = [(script_part(scripted_host.name, main), f"{main} rph_enforce(); }}"), ('loadmodule "dialog.so"', "")]
    cause = "an `\\[\\[egress]]` table, which cannot be enforced here: load the tm and dialog modules"
    with pytest.raises(ServerError, match=cause):
        start(scripted_host, POLICY, *plain)
    with pytest.raises(ServerError, match=cause):
        start(scripted_host, "version = 1\norder = ['dsn']", *plain).reload(POLICY)


@pytest.mark.parametrize("host", [Envoy, InlineEnvoy])
@pytest.mark.parametrize(("section", "rule"), [(SECTION, "egress]]` table"), ("Quotas", "a `quota` with `calls`")])
def test_envoy_refuses_what_it_could_not_enforce(start, phone_at, hop, host, section, rule):
    server = start(host, "version = 1\norder = ['dsn']")
    with pytest.raises(ServerError, match=f"{rule}, which cannot be enforced here: Envoy"):
        server.reload(recipes.policy(section))
    assert Call(phone_at(server), hop, "dsn.routine").send().response().status == 403
