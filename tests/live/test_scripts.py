"""What Kamailio's and OpenSIPS's scripts see, and how rph's edits sit beside their own."""

import pytest

from testbed.servers import Kamailio
from testbed.sip import Call

POLICY = """
version = 1
order = ["esnet", "dsn"]
on.unauthorized = "downgrade"
grant = [
  { sources = ["127.0.0.2"], up-to = ["dsn.flash"] },
  { anyone = true, up-to = ["dsn.routine"] },
  { users = ["ops@example.mil"], up-to = ["esnet.4"] },
]
mark = [{ to = ["911"], value = "esnet.1", repair = true }]
pool.trunk.capacity = 1000
"""
EMERGENCY = "sip:911@127.0.0.1"

# Each test chooses its part of the script with a Subject header.
BEFORE = r"""
    if ($hdr(Subject) == "remove") remove_hf("Resource-Priority");
    if ($hdr(Subject) == "append") append_hf("X-A: 1\r\nResource-Priority: dsn.flash\r\nX-B: 2\r\n");
    if ($hdr(Subject) == "beside") {
        remove_hf("X-Before");
        remove_hf("X-After");
        append_hf("X-Added: 1\r\n");
        record_route();
    }
    if ($hdr(Subject) == "overlap") {
        replace_all("internal.example", "edge.example");
        remove_hf("X-Internal");
    }
    if ($hdr(Subject) == "ask") route(ask);
"""
AFTER = r"""
    if ($hdr(Subject) == "twice") rph_enforce();
    if ($hdr(Subject) == "retry") t_on_failure("retry");
    if ($hdr(Subject) == "raise") t_on_failure("raise");
    if ($hdr(Subject) == "reply") t_on_reply("show");
    append_hf("X-Rph: $rph(action) $rph(value) $rph(rank) $rph(reason) [$rph(values)]\r\n");
    record_route();
    $du"""
QUESTIONS = {
    "rph_parse()": "1 ok dsn.flash, wps.3",
    'rph_parse("Accept-Resource-Priority")': "-2 absent",
    'rph_build_ordering("dsn.flash > ets.1=wps.1")': "1 ok dsn.flash > ets.1=wps.1",
    'rph_build_ordering("ets.1 > ets.0")': "-1 inverted-order `ets.1` is placed above `ets.0`, but `ets` ranks it lower",
    'rph_select_highest("$hdr(Resource-Priority)", "wps > dsn")': "1 ok wps.3",
    'rph_select_highest("$hdr(Resource-Priority)")': "1 ok dsn.flash",
    'rph_select_highest("ets.0")': "-2 absent",
    'rph_authorize_check("dsn.routine")': "1 granted dsn.routine",
    'rph_authorize_check("dsn.flash", "ops@example.mil")': "-1 unauthorized dsn.routine",
    'rph_build_accept_header("q735.0 > q735.1")': "1 ok q735.0, q735.1",
}
ROUTES = r"""
route[ask] {
    %s
    send_reply(200, "OK");
    exit;
}
onreply_route[show] {
    append_hf("X-Rph: $rph(value)\r\n");
}
failure_route[raise] {
    append_hf("Resource-Priority: esnet.4\r\n");
    rph_enforce();
    t_on_failure("again");
    $du = "sip:127.0.0.1:5080";
    t_relay();
}
failure_route[again] {
    $du = "sip:127.0.0.1:5080";
    t_relay();
}
failure_route[retry] {
    if (rph_enforce()) {
        $du = "sip:127.0.0.1:5080";
        t_relay();
    }
}
route[""" % "".join(
    rf'{call}; $var(rc) = $rc; append_to_reply("X-Answer: $var(rc) $rph(code) $rph(result)\r\n");' for call in QUESTIONS
)


@pytest.fixture(scope="module")
def server(scripted_host, hop):
    routes = ROUTES.replace("(200,", '("200",') if scripted_host is Kamailio else ROUTES
    enforce = "\n    route(RPH);" if scripted_host is Kamailio else "\n    route(rph);"
    changes = [("\n    record_route();\n    $du", AFTER), (enforce, BEFORE + enforce), ("\nroute[", routes)]
    changes += (
        [] if scripted_host is Kamailio else [('loadmodule "rr.so"', 'loadmodule "rr.so"\nloadmodule "textops.so"')]
    )
    with scripted_host(POLICY, hop.port, changes) as server:
        yield server


def relay(call):
    arrived = call.send().arrival()
    arrived.answer(486)
    call.response()
    return arrived


def test_the_variables_show_the_decision(phone, hop):
    assert (
        relay(Call(phone, hop, "Other.X, dsn.flash")).get("X-Rph")
        == "forward dsn.routine 1 downgraded [other.x, dsn.routine]"
    )
    assert relay(Call(phone, hop)).get("X-Rph") == "forward <null> 0 no-header []"


def test_the_variables_reach_the_reply_route(phone, hop):
    call = Call(phone, hop, "dsn.routine", ["Subject: reply"]).send()
    call.arrival().answer(486)
    assert call.response().get("X-Rph") == "dsn.routine"


def test_a_second_call_changes_and_counts_nothing(server, phone, hop):
    before = server.counters()
    arrived = relay(Call(phone, hop, "esnet.999", ["Subject: twice"], uri=EMERGENCY))
    assert arrived.all("Resource-Priority") == ["esnet.1"]
    assert arrived.get("X-Rph") == "forward esnet.1 7 repaired [esnet.1]"
    assert [server.counters()[name] - before[name] for name in ("forwarded", "changed")] == [1, 1]


def test_a_retry_from_the_failure_route_is_edited_once(phone, hop):
    call = Call(phone, hop, "esnet.999", ["Subject: retry"], uri=EMERGENCY).send()
    first = call.arrival()
    first.answer(503)
    second = hop.receive(lambda it: call.owns(it, "INVITE", None) and it.get("Via") != first.get("Via"))
    assert first.all("Resource-Priority") == second.all("Resource-Priority") == ["esnet.1"]
    second.answer(486)
    assert call.response().status == 486


def test_a_mark_outlasts_a_failure_route_that_rewrites_it(phone, hop):
    call, branches = Call(phone, hop, headers=["Subject: raise"], uri=EMERGENCY).send(), set()
    for _ in range(3):
        branch = hop.receive(lambda it: call.owns(it, "INVITE", None) and it.get("Via") not in branches)
        branches.add(branch.get("Via"))
        branch.answer(486)
        assert branch.all("Resource-Priority") == ["esnet.1"]
    assert call.response().status == 486


def test_overlapping_edits_of_the_script_hide_no_claim(phone, hop):
    lines = ["Subject: overlap", "X-Internal: internal.example", "Resource-Priority: dsn.flash"]
    assert "dsn.flash" not in relay(Call(phone, hop, headers=lines)).get("Resource-Priority")


def test_a_header_that_the_script_removed_is_not_a_claim(phone, hop):
    arrived = relay(Call(phone, hop, "not a value", ["Subject: remove", "X-Next: kept"], uri=EMERGENCY))
    assert (arrived.all("Resource-Priority"), arrived.get("X-Next")) == (["esnet.1"], "kept")
    assert "marked" in arrived.get("X-Rph")


def test_a_header_that_the_script_added_is_policed(phone, hop):
    arrived = relay(Call(phone, hop, headers=["Subject: append"]))
    assert (arrived.all("Resource-Priority"), arrived.get("X-A"), arrived.get("X-B")) == (["dsn.routine"], "1", "2")


def test_edits_to_the_neighbouring_lines_survive(phone, hop):
    lines = ["Subject: beside", "X-Before: 1", "Resource-Priority: dsn.flash", "X-After: 1", "X-Kept: 1"]
    arrived = relay(Call(phone, hop, headers=lines))
    ours = sorted(
        line for line in arrived.lines if line.startswith(("X-", "Resource")) and not line.startswith("X-Rph")
    )
    assert ours == ["Resource-Priority: dsn.routine", "X-Added: 1", "X-Kept: 1"]


def test_the_five_functions(phone, hop):
    reply = Call(phone, hop, "DSN.flash,wps.3", ["Subject: ask"], method="MESSAGE").send().response()
    assert reply.all("X-Answer") == list(QUESTIONS.values())


def test_options_is_answered(phone, hop):
    reply = Call(phone, hop, method="OPTIONS", uri="sip:127.0.0.1").send().response()
    assert (reply.status, reply.get("Supported")) == (200, "resource-priority")
    assert reply.get("Accept-Resource-Priority").startswith("esnet.4, esnet.3")


@pytest.mark.parametrize("status", [183, 486])
def test_a_response_is_capped_at_its_request(phone, hop, status):
    call = Call(phone, hop, "dsn.flash").send()
    invite = call.arrival()
    invite.answer(status, ["Resource-Priority: dsn.flash-override, esnet.4, other.1"])
    assert call.response(status).all("Resource-Priority") == ["dsn.routine, other.1"]
    invite.answer(486)


def test_a_response_cannot_escape_the_cap_by_matching_no_transaction(phone, hop):
    call = Call(phone, hop).send()
    invite = call.arrival()
    stray = invite.response(183, ["Resource-Priority: esnet.4"]).replace(b"branch=z9hG4bK", b"branch=z9hG4bKx", 1)
    invite.send_back(stray)
    invite.answer(486)
    call.response(486)
    assert [it.start for it in phone.poll(0.2) if it.get("Resource-Priority")] == []


def test_either_side_may_repeat_the_dialogs_values(server, phone_at, hop):
    call = Call(phone_at(server, "udp", "127.0.0.2"), hop, "dsn.flash").connect()
    # The callee has no grant for flash.
    route, contact = call.invite.get("Record-Route"), call.invite.get("Contact").strip("<>")
    for cseq, (claim, leaves) in enumerate([("dsn.flash", "dsn.flash"), ("dsn.flash-override", "dsn.routine")], 1):
        lines = [f"UPDATE {contact} SIP/2.0", f"Via: SIP/2.0/UDP 127.0.0.1:{hop.port};branch=z9hG4bK{call.id}u{cseq}"]
        lines += [f"Route: {route}", f"From: {call.to}", f"To: {call.invite.get('From')}", f"Call-ID: {call.id}"]
        lines += [f"CSeq: {cseq} UPDATE", f"Resource-Priority: {claim}", "Content-Length: 0", "", ""]
        call.invite.send_back("\r\n".join(lines).encode())
        update = call.phone.receive(lambda it, cseq=cseq: it.get("CSeq") == f"{cseq} UPDATE")
        update.answer(200)
        assert update.all("Resource-Priority") == [leaves]
    assert call.hang_up(["Resource-Priority: dsn.flash"]).get("Resource-Priority") == "dsn.flash"


def test_a_request_with_a_ringing_calls_identifiers_lends_it_no_value(phone, hop):
    call, message = Call(phone, hop).send().ring(), Call(phone, hop, method="MESSAGE", uri=EMERGENCY)
    message.id, message.cseq = call.id, 7
    message.request = message.write("MESSAGE")
    assert relay(message).get("Resource-Priority") == "esnet.1"
    call.answer().send_within("UPDATE", ["Resource-Priority: esnet.1"])
    assert call.response(method="UPDATE").status == 407
    call.hang_up()


def test_a_made_up_dialog_gives_no_right(server, phone, hop):
    call = Call(phone, hop, uri=f"sip:callee@127.0.0.1:{hop.port}")
    call.to, call.route = call.to + ";tag=made-up", [f"<sip:127.0.0.1:{server.port};lr>"]
    call.send_within("UPDATE", ["Resource-Priority: dsn.flash"])
    update = call.arrival("UPDATE")
    update.answer(481)
    assert update.all("Resource-Priority") == ["dsn.routine"]


@pytest.mark.parametrize("method", ["ACK", "PRACK"])
def test_the_usual_script_takes_no_unchecked_credentials(server, phone, hop, method):
    call = Call(phone, hop).connect()
    digest = f'Digest username="ops", realm="example.mil", nonce="1", uri="{call.uri}", response="{"0" * 32}"'
    call.send_within(method, ["Resource-Priority: esnet.4", f"Proxy-Authorization: {digest}"])
    assert call.response(407, method) if method == "PRACK" else not call.arrival(method).get("Resource-Priority")


def test_an_invite_with_a_made_up_tag_does_not_pass_the_pool(server, phone, hop):
    call = Call(phone, hop, uri=f"sip:callee@127.0.0.1:{hop.port}")
    call.to, call.route = call.to + ";tag=made-up", [f"<sip:127.0.0.1:{server.port};lr>"]
    call.send_within("INVITE")
    assert phone.receive(lambda it: call.owns(it, "INVITE", 481))
