"""What rph has removed stays out, and what it has set stays in, whatever runs before the message leaves."""

import pytest

from testbed.servers import Kamailio, OpenSips
from testbed.sip import Call

POLICY = """
version = 1
order = ["esnet", "dsn", "wps"]
on = { unauthorized = "downgrade", malformed = "strip" }
generic-preemption-reason = true
grant = [{ anyone = true, up-to = ["wps.3"] }]
mark = [{ to = ["911"], value = "esnet.1", repair = true }]
pool.trunk.capacity = 1000
"""
EMERGENCY, ORDINARY = "sip:911@127.0.0.1", "sip:callee@127.0.0.1"
# A Request-URI, header lines, and the values that must leave.
REQUESTS = [
    (ORDINARY, ["Resource-Priority: dsn.flash-override"], []),
    (ORDINARY, ["Resource-Priority: Other.X, wps.0", "resource-priority: DSN.flash"], ["Other.X", "wps.3"]),
    (ORDINARY, ["Resource-Priority: wps.4"], ["wps.4"]),
    (ORDINARY, ["Resource-Priority: wps.4, wps.4"], []),
    (ORDINARY, ["Resource-Priority: dsn.flash;x"], []),
    (EMERGENCY, [], ["esnet.1"]),
    (EMERGENCY, ["Resource-Priority: esnet.4, other.x"], ["esnet.1", "other.x"]),
    (EMERGENCY, ["Resource-Priority: esnet.1 !"], ["esnet.1"]),
]
RELAY = {
    Kamailio: '    if (rph_admit("trunk")) t_relay();\n}\n',
    OpenSips: '    async(rph_admit("trunk"), admitted);\n}\n',
}
ENFORCE = {Kamailio: "\n    route(RPH);", OpenSips: "\n    route(rph);"}
# Each test chooses its part of the script with a Subject header.
AFTER = r"""
    if ($hdr(Subject) == "subst") subst('/^(Resource-Priority:.*)$/\1/gi');
    if ($hdr(Subject) == "part") subst('/esnet.4/esnet.2/');
    if ($hdr(Subject) == "swap") {
        remove_hf("Resource-Priority");
        append_hf("Resource-Priority: esnet.3\r\n");
    }
    if ($hdr(Subject) == "own") append_hf("Resource-Priority: dsn.flash\r\n");
    if ($hdr(Subject) == "own-branch") {
        t_on_branch("own");
        t_on_failure("again");
    }
    if ($hdr(Subject) == "own-reply") t_on_reply("own");
    if ($hdr(Subject) == "subst-reply") t_on_reply("subst");
    if ($hdr(Subject) == "remove") remove_hf("Resource-Priority");
    if ($hdr(X-Stateless) == "1") {
        forward();
        exit;
    }
"""
ROUTES = r"""
branch_route[own] {
    if ($rU == "callee") append_hf("Resource-Priority: dsn.flash\r\n");
    else subst('/^(Resource-Priority:.*)$/\1/gi');
}
failure_route[again] {
    $ru = "sip:second@127.0.0.1";
    $du = "sip:127.0.0.1:5080";
    t_relay();
}
onreply_route[own] {
    append_hf("Resource-Priority: dsn.flash\r\n");
}
onreply_route[subst] {
    subst('/^(Resource-Priority:.*)$/\1/gi');
}
"""


def values(message):
    return sorted(value.strip() for value in message.get("Resource-Priority").split(",") if value)


def loading(*lines):
    return ('loadmodule "rph.so"', "\n".join([*lines, 'loadmodule "rph.so"']))


def branches(call, count):
    """Each branch as it arrives, after the one before has been refused."""
    seen = set()
    for _ in range(count):
        branch = call.hop.receive(lambda it: call.owns(it, "INVITE", None) and it.get("Via") not in seen)
        seen.add(branch.get("Via"))
        yield branch
        branch.answer(503)
    call.response()


@pytest.fixture(scope="module")
def server(scripted_host, hop):
    relay = RELAY[scripted_host]
    before = '\nif ($hdr(X-Before) == "1") append_hf("Resource-Priority: wps.0\\r\\n");' + ENFORCE[scripted_host]
    changes = [(relay, AFTER + relay + ROUTES), (ENFORCE[scripted_host], before)]
    changes += [] if scripted_host is Kamailio else [loading('loadmodule "textops.so"')]
    with scripted_host(POLICY, hop.port, changes) as server:
        yield server


@pytest.fixture(scope="module")
def with_pv_headers(hop):
    with Kamailio(POLICY, hop.port, [loading('loadmodule "pv_headers.so"')]) as server:
        yield server


@pytest.fixture(scope="module")
def suspending(hop):
    script = """
        route(LATER);
    }
    route[LATER] { async_task_route("RESUMED"); exit; }
    route[RESUMED] {
        rph_enforce();
        t_on_failure("again");
        $du = "sip:127.0.0.1:5080";
        t_relay();
    }
    """
    changes = [("children=4", "children=4\nasync_workers=1"), loading('loadmodule "async.so"')]
    changes += [(ENFORCE[Kamailio], ""), (RELAY[Kamailio], script + ROUTES)]
    with Kamailio(POLICY, hop.port, changes) as server:
        yield server


@pytest.mark.parametrize(("uri", "lines", "expected"), REQUESTS)
def test_pv_headers_brings_no_claim_back(with_pv_headers, phone_at, hop, uri, lines, expected):
    call = Call(phone_at(with_pv_headers), hop, headers=lines, uri=uri).send()
    assert [values(branch) for branch in branches(call, 1)] == [expected]


@pytest.mark.parametrize("status", [183, 200, 486])
def test_pv_headers_undoes_no_cap(with_pv_headers, phone_at, hop, status):
    call = Call(phone_at(with_pv_headers), hop, "wps.4").send()
    call.arrival().answer(status, ["Resource-Priority: wps.0, other.1, esnet.4", "Contact: <sip:callee@127.0.0.1>"])
    assert values(call.response(status)) == ["other.1", "wps.4"]


def test_no_flood_of_responses_wears_the_cap_out(with_pv_headers, phone_at, hop):
    call = Call(phone_at(with_pv_headers), hop).send()
    invite = call.arrival()
    for number in range(40):
        invite.answer(183, [f"Resource-Priority: esnet.4, n{number}.1 !"])
        assert values(call.response(183)) == []
    invite.answer(486, ["Resource-Priority: dsn.flash"])
    assert values(call.response(486)) == []


def test_pv_headers_brings_no_specific_reason_back(with_pv_headers, phone_at, hop):
    bye = Call(phone_at(with_pv_headers), hop).connect().hang_up(["Reason: preemption ;cause=4"])
    assert bye.all("Reason") == ['preemption ;cause=3 ;text="Generic Preemption"']


def test_a_claim_that_was_hidden_from_rph_does_not_leave(hop, phone_at):
    hiding = 'remove_hf("Resource-Priority"); msg_apply_changes();' + ENFORCE[Kamailio]
    changes = [loading('loadmodule "pv_headers.so"', 'loadmodule "textopsx.so"'), (ENFORCE[Kamailio], "\n" + hiding)]
    with Kamailio(POLICY, hop.port, changes) as server:
        assert values(Call(phone_at(server), hop, "dsn.flash").send().arrival()) == []


@pytest.mark.parametrize(("uri", "lines", "expected"), REQUESTS)
def test_a_second_gateway_after_a_suspension_gets_the_same(suspending, phone_at, hop, uri, lines, expected):
    call = Call(phone_at(suspending), hop, headers=lines, uri=uri).send()
    assert [values(branch) for branch in branches(call, 2)] == [expected] * 2


@pytest.mark.parametrize("stateless", [0, 1])
@pytest.mark.parametrize(("uri", "lines", "expected"), REQUESTS)
def test_subst_brings_no_claim_back(phone, hop, uri, lines, expected, stateless):
    call = Call(
        phone, hop, headers=["Subject: subst", f"X-Stateless: {stateless}", *lines, "X-Next: 1"], uri=uri
    ).send()
    invite = call.arrival()
    invite.answer(486)
    assert values(invite) == expected
    # The server joins the line to the next, and only after sound values is it safe to part them again.
    assert invite.get("X-Next") == "1" or any(stray in "".join(lines) for stray in ";!")


def test_retransmissions_are_held_to_the_decision_too(phone, hop):
    call = Call(phone, hop, "esnet.4", ["Subject: subst"], uri=EMERGENCY).send()
    first, second = call.arrival(), call.arrival()
    assert (values(first), second.raw) == (["esnet.1"], first.raw)
    second.answer(486)
    call = Call(phone, hop, "wps.4", ["Subject: subst-reply"]).send()
    call.arrival().answer(486, ["Resource-Priority: wps.0"])
    # Without an ACK, a timer sends it again.
    assert [values(phone.receive(lambda it: call.owns(it, "INVITE", 486))) for _ in range(2)] == [["wps.4"]] * 2


@pytest.mark.parametrize("stateless", [0, 1])
@pytest.mark.parametrize("claim", [None, "esnet.4", "dsn.flash"])
def test_a_value_that_the_script_adds_afterwards_is_its_own(phone, hop, claim, stateless):
    call = Call(phone, hop, claim, ["Subject: own", f"X-Stateless: {stateless}"]).send()
    invite = call.arrival()
    invite.answer(486)
    assert values(invite) == ["dsn.flash"]


def test_the_scripts_own_value_on_one_branch_opens_no_other(phone, hop):
    call = Call(phone, hop, "dsn.flash", ["Subject: own-branch"]).send()
    assert [values(branch) for branch in branches(call, 2)] == [["dsn.flash"], []]


def test_a_value_that_the_script_adds_to_a_response_is_its_own(phone, hop):
    call = Call(phone, hop, headers=["Subject: own-reply"]).send()
    call.arrival().answer(486, ["Resource-Priority: dsn.flash, esnet.4"])
    assert values(call.response()) == ["dsn.flash"]


def test_the_script_may_remove_a_value_that_rph_has_only_let_through(phone, hop):
    call = Call(phone, hop, "wps.4", ["Subject: remove"]).send()
    assert [values(branch) for branch in branches(call, 1)] == [[]]


def test_a_message_whose_edits_have_lasted_is_left_alone(server, phone, hop):
    before = server.counters()["upheld"]
    for uri, lines, expected in REQUESTS:
        assert [values(branch) for branch in branches(Call(phone, hop, headers=lines, uri=uri).send(), 1)] == [expected]
    assert server.counters()["upheld"] == before


def test_a_dry_run_still_changes_nothing(hop, phone_at):
    with Kamailio("dry-run = true" + POLICY, hop.port, [loading('loadmodule "pv_headers.so"')]) as server:
        call = Call(phone_at(server), hop, "esnet.4", uri=EMERGENCY).send()
        invite = call.arrival()
        invite.answer(486, ["Resource-Priority: dsn.flash"])
        assert (values(invite), values(call.response())) == (["esnet.4"], ["dsn.flash"])


def test_an_edit_inside_a_removed_line_spares_the_next_header(phone, hop):
    lines = ["Subject: part", "Resource-Priority: esnet.4", "Geolocation: <cid:here>"]
    [invite] = branches(Call(phone, hop, headers=lines, uri=EMERGENCY).send(), 1)
    assert (values(invite), invite.get("Geolocation")) == (["esnet.1"], "<cid:here>")


def test_the_scripts_own_value_takes_the_place_of_a_mark(phone, hop):
    [invite] = branches(Call(phone, hop, headers=["Subject: swap"], uri=EMERGENCY).send(), 1)
    assert values(invite) == ["esnet.3"]


def test_a_line_that_was_added_before_the_decision_spoils_no_later_one(phone, hop):
    [invite] = branches(Call(phone, hop, "dsn.flash", ["X-Before: 1", "Subject: own"]).send(), 1)
    assert values(invite) == ["dsn.flash", "wps.3"]


def test_a_malformed_response_costs_a_later_one_nothing(phone, hop):
    call = Call(phone, hop, "wps.4").send()
    invite = call.arrival()
    for status, claim, expected in [(183, "wps.4;x", []), (486, "wps.4", ["wps.4"])]:
        invite.answer(status, [f"Resource-Priority: {claim}"])
        assert values(call.response(status)) == expected


@pytest.mark.parametrize("stateless", [0, 1])
def test_a_mark_outlasts_mc_compact(opensips, hop, phone_at, stateless):
    compact = 'mc_compact("Subject");\nif ($hdr(X-Stateless) == "1") { forward(); exit; }\n' + RELAY[OpenSips]
    with opensips(POLICY, hop.port, [loading('loadmodule "compression.so"'), (RELAY[OpenSips], compact)]) as server:
        call = Call(phone_at(server), hop, headers=[f"X-Stateless: {stateless}"], uri=EMERGENCY).send()
        invite = hop.receive(lambda it: call.id.encode() in it.raw)
        assert (values(invite), invite.get("X-Stateless")) == (["esnet.1"], "")
