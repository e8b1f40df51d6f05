"""rph audit --calls on the traffic of ordinary networks: it must neither miss a loss nor make one up."""

import json
from dataclasses import replace

import pytest

from testbed.flows import CORE, EDGE, GATEWAY, PHONE, Flow, Request

REASON = "Reason: preemption;cause=1"
WITHIN = ("caller", "callee")
SESSION = f"Session-ID: {'a' * 32}"


@pytest.fixture
def flow():
    return Flow()


@pytest.fixture
def call(rph, flow):
    def first(status=0):
        return json.loads(rph("audit", "--calls", "--json", "-", stdin=flow.capture(), status=status).splitlines()[0])

    return first


def findings(call):
    return [(it["code"], it["element"], it["certain"]) for it in call["findings"]]


def test_a_second_try_from_another_port_is_the_caller_s(flow, call):
    flow.answer([flow.send(Request(PHONE, EDGE), "ets.0")], 407)
    flow.answer(flow.through(Request(PHONE.replace("5060", "41000"), EDGE, cseq=2), "ets.0", "ets.0"), 200)
    assert (call()["outcome"], call()["setup_ms"]) == ("answered", 50)


def test_a_border_controller_with_two_addresses_may_keep_the_call_id(flow, call):
    flow.answer([flow.send(Request(PHONE, EDGE), "ets.0"), flow.send(Request("192.0.2.1:5060", CORE))], 200)
    assert findings(call(status=1)) == [("priority-lost", EDGE, False)]


def test_it_is_uncertain_which_of_two_elements_on_a_host_sent_a_hop(flow, call):
    flow.send(Request(PHONE, EDGE), "ets.0")
    flow.send(Request(EDGE.replace("5060", "40001"), EDGE.replace("5060", "5080")), "ets.0")
    flow.send(Request(EDGE.replace("5060", "40002"), GATEWAY))
    assert [certain for *_, certain in findings(call(status=1))] == [False]


def test_a_comma_in_quotes_begins_no_via(flow, call):
    first = flow.send(Request(PHONE, EDGE), "ets.0")
    vias = (f'{EDGE};branch=z9hG4bKq;oc;oc-algo="loss,rate"', *first.vias)
    flow.send(replace(first, source=EDGE, destination=CORE, vias=vias), adds_via=False)
    assert findings(call(status=1)) == [("priority-lost", EDGE, True)]


@pytest.mark.parametrize(("status", "lines"), [(302, []), (503, ["Reason: Q.850;cause=8"])])
def test_a_dead_branch_does_not_speak_for_the_call(flow, call, status, lines):
    first = flow.send(Request(PHONE, EDGE, uri="urn:service:sos"))
    flow.answer([flow.pass_on(first, CORE, "" if status == 302 else "esnet.1")], status, "", *lines, tag="dead")
    flow.answer([first, flow.pass_on(first, GATEWAY, "esnet.1")], 200)
    assert (call()["outcome"], call()["findings"]) == ("answered", [])


def test_neither_a_losing_fork_nor_a_crossing_bye_lacks_a_reason(flow, call):
    first = flow.send(Request(PHONE, EDGE), "dsn.routine")
    winner, loser = (flow.pass_on(first, it, "dsn.routine") for it in (CORE, GATEWAY))
    flow.answer([first, winner], 200)
    flow.send(replace(loser, method="CANCEL"), "", "Reason: SIP;cause=200", adds_via=False)
    flow.send(Request(EDGE, PHONE, "BYE", tags=WITHIN[::-1]), "", REASON)
    flow.send(Request(EDGE, CORE, "BYE", cseq=2, tags=WITHIN), "", REASON)
    flow.send(Request(PHONE, EDGE, "BYE", cseq=2, tags=WITHIN))
    assert (call()["outcome"], call()["findings"]) == ("preempted", [])


@pytest.mark.parametrize(("dialled", "found"), [("100", [("preemption-without-reason", GATEWAY, False)]), ("200", [])])
def test_a_party_is_suspected_only_if_the_higher_call_is_for_its_line(flow, call, dialled, found):
    flow.answer([flow.send(Request(EDGE, GATEWAY), "dsn.routine")], 200)
    flow.send(Request(EDGE, GATEWAY, call_id="higher", uri=f"sip:{dialled}@example.net"), "dsn.flash")
    flow.send(Request(GATEWAY, EDGE, "BYE", tags=WITHIN[::-1]))
    assert (call()["outcome"], findings(call())) == ("answered", found)


def write_captures(flow, folder, skew):
    (folder / "edge").write_bytes(flow.capture_at(EDGE))
    (folder / "core").write_bytes(flow.capture_at(CORE, skew))


@pytest.mark.parametrize("skew", [0, -0.025, 3])
@pytest.mark.parametrize("files", [["edge", "core"], ["core", "edge"]])
def test_the_captures_of_two_machines_make_one_call(rph, flow, tmp_path, skew, files):
    flow.seconds = 100
    first = flow.send(Request(PHONE, EDGE), "ets.0", SESSION)
    second = flow.pass_on(first, CORE, "ets.1", SESSION)
    flow.answer([first, second, flow.send(Request(CORE, GATEWAY, call_id="other"), "", SESSION)], 200)
    write_captures(flow, tmp_path, skew)
    call = json.loads(rph("audit", "--call", "call", "--json", *files, status=1))
    assert findings(call) == [("priority-lowered", EDGE, True), ("priority-lost", CORE, True)]
    assert (call["setup_ms"], [arrow["repeats"] for arrow in call["ladder"]["arrows"]]) == (50, [0] * 6)
    assert [files[call["hops"][at]["input"]] for at in (0, 2)] == ["edge", "core"]
    assert f"core, frame 2: {CORE} -> {GATEWAY} [] lost" in rph("audit", "--calls", *files, status=1)
    assert "core, frame 2  " in rph("audit", "--call", "call", *files, status=1)


def test_the_vias_order_the_hops_of_a_capture_that_was_merged_by_a_wrong_clock(flow, call):
    flow.answer(flow.through(Request(PHONE, EDGE), "ets.0", ""), 200)
    flow.sent[0] = (*flow.sent[0][:3], 0.015)
    assert (findings(call(status=1)), call(status=1)["outcome"]) == ([("priority-lost", EDGE, True)], "answered")


def test_each_call_counts_once_however_many_files_show_it(rph, flow, tmp_path):
    for number in range(2500):
        flow.answer(flow.through(Request(PHONE, EDGE, call_id=str(number)), "ets.0", "ets.0", "ets.0"), 486)
    write_captures(flow, tmp_path, 0)
    summary = rph("audit", "--calls", "--summary", "edge", "missing", "core", status=2)
    assert ("2500 calls, 2500 with" in summary, "cannot read missing" in summary) == (True, True)


@pytest.mark.parametrize("skew", [-0.05, 2])
def test_two_legs_are_put_in_order_although_their_captures_share_nothing(rph, flow, tmp_path, skew):
    flow.seconds = 100
    first = flow.send(Request(PHONE, EDGE), "ets.0", SESSION)
    flow.answer([first, flow.send(Request(EDGE, CORE, call_id="other"), "", SESSION)], 200)
    (tmp_path / "phone").write_bytes(flow.capture_at(PHONE))
    (tmp_path / "core").write_bytes(flow.capture_at(CORE, skew))
    assert findings(json.loads(rph("audit", "--calls", "--json", "phone", "core", status=1))) == [
        ("priority-lost", EDGE, True)
    ]


@pytest.mark.parametrize(("status", "found"), [(407, True), (302, True), (417, False)])
def test_a_caller_may_lose_its_own_value_on_a_second_try(flow, call, status, found):
    flow.answer([flow.send(Request(PHONE, EDGE), "dsn.flash")], status)
    flow.answer(flow.through(Request(PHONE, EDGE, cseq=2), "", ""), 200)
    assert findings(call(status=int(found))) == [("priority-lost", PHONE, True)] * found


def test_a_value_in_the_place_of_one_that_does_not_exist_is_added(flow, call):
    flow.through(Request(PHONE, EDGE), "dsn.bogus", "dsn.flash-override")
    assert findings(call()) == [("priority-raised", EDGE, True)]
