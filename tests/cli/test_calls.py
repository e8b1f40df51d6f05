"""rph audit --calls and --call: a call's hops, its outcome, and who changed its priority."""

import json
from dataclasses import replace

import pytest

from testbed import ROOT
from testbed.flows import CORE, EDGE, GATEWAY, PHONE, Flow, Request

MLPP = ROOT / "policies/mlpp.toml"
REASON = 'Reason: preemption ;cause=2 ;text="Reserved Resources Preempted"'
WITHIN = ("caller", "callee")


@pytest.fixture
def flow():
    return Flow()


@pytest.fixture
def calls(rph, flow):
    def run(*options, status=0, data=None):
        shown = rph("audit", "--calls", "--json", *options, "-", stdin=data or flow.capture(), status=status)
        return [json.loads(line) for line in shown.splitlines()]

    return run


def findings(call):
    return [(it["code"], it["element"]) for it in call["findings"]]


def answered(flow, *claims, **request):
    hops = flow.through(Request(PHONE, EDGE, **request), *claims)
    flow.answer(hops, 180)
    flow.answer(hops, 200)
    return hops


@pytest.mark.parametrize(
    ("claims", "changes", "found", "status"),
    [
        (["dsn.flash", "DSN.Flash", "dsn.flash"], [None, None], [], 0),
        (["dsn.flash", "dsn.flash", ""], [None, "lost"], [("priority-lost", CORE)], 1),
        (["ets.0, wps.2", "ets.0", "ets.0"], ["lost", None], [("priority-lost", EDGE)], 1),
        (
            ["ets.1", "ets.3", "ets.0"],
            ["lowered", "raised"],
            [("priority-lowered", EDGE), ("priority-raised", CORE)],
            1,
        ),
        (["esnet.1", "esnet.3", "esnet.3"], ["raised", None], [("priority-raised", EDGE)], 1),
        (["", "dsn.flash", "dsn.flash"], ["raised", None], [("priority-raised", EDGE)], 0),
        (["dsn.flash", "dsn.flash", "q735.1"], [None, "changed"], [("priority-changed", CORE)], 0),
        (["local.6", "local.6", ""], [None, "lost"], [("priority-lost", CORE)], 1),
        (["esnet.999", "", ""], ["repaired", None], [], 0),
        (["dsn.flash", "dsn.flsh", "dsn.flsh"], ["lost", None], [("priority-lost", EDGE)], 1),
    ],
)
def test_a_finding_names_the_element_that_changed_the_values(flow, calls, claims, changes, found, status):
    answered(flow, *claims)
    [call] = calls(status=status)
    assert ([hop["change"] for hop in call["hops"][1:]], findings(call)) == (changes, found)
    assert [(hop["destination"], hop["after"], hop["status"]) for hop in call["hops"]] == [
        (EDGE, None, 200),
        (CORE, 0, 200),
        (GATEWAY, 1, 200),
    ]
    assert (call["outcome"], call["setup_ms"]) == ("answered", 50)


def test_a_policy_compares_namespaces_and_says_what_it_would_have_done(flow, calls):
    answered(flow, "dsn.flash", "q735.1", "q735.2", call_id="translated")
    answered(flow, "", "dsn.routine", call_id="marked")
    answered(flow, "dsn.flash", "esnet.1, dsn.routine", call_id="911", uri="sip:911@example.net")
    translated, marked, emergency = calls("--policy", MLPP, status=1)
    assert [hop["change"] for hop in translated["hops"]] == [None, "translated", "lowered"]
    assert (marked["hops"][1]["change"], marked["findings"]) == ("marked", [])
    [found] = emergency["findings"]
    assert (found["severity"], found["message"].endswith("would do the same (repaired)")) == ("warning", True)


@pytest.mark.parametrize("uri", ["urn:service:sos.fire", "sip:911@example.net", "tel:112"])
def test_an_emergency_call_needs_esnet_by_its_last_hop(flow, calls, uri):
    for name, claims in {
        "marked": ["", "esnet.1", "esnet.1"],
        "never": ["", "", ""],
        "lost": ["esnet.1", "", ""],
    }.items():
        answered(flow, *claims, uri=uri, call_id=name)
    answered(flow, "", "", uri="sip:9110@example.net", call_id="ordinary")
    without = "emergency-without-esnet"
    assert list(map(findings, calls(status=1))) == [
        [],
        [(without, CORE)],
        [("priority-lost", EDGE), (without, EDGE)],
        [],
    ]


def test_forks_retransmissions_and_a_second_try_are_one_call(flow, calls):
    flow.answer([flow.send(Request(PHONE, EDGE), "dsn.flash")], 407)
    first = flow.send(Request(PHONE, EDGE, cseq=2), "dsn.flash")
    flow.send(first, "dsn.flash", adds_via=False)
    kept, stripped = flow.pass_on(first, CORE, "dsn.flash"), flow.pass_on(first, GATEWAY)
    flow.answer([stripped], 486, tag="other")
    flow.answer([first, kept], 200)
    [call] = calls(status=1)
    assert [(hop["after"], hop["status"]) for hop in call["hops"]] == [(None, 407), (None, 200), (1, 200), (1, 486)]
    assert (call["outcome"], findings(call)) == ("answered", [("priority-lost", EDGE)])


@pytest.mark.parametrize(
    ("ours", "theirs", "header"),
    [
        (f"Session-ID: {'a' * 32};remote={'0' * 32}", f"session-id: {'A' * 32}", "Session-ID"),
        (
            'P-Charging-Vector: icid-value="x1";orig-ioi=a',
            "P-Charging-Vector: icid-value=x1; term-ioi=b",
            "P-Charging-Vector",
        ),
        (f"Session-ID: {'0' * 32}", f"Session-ID: {'0' * 32}", None),
        ("P-Charging-Vector: icid-value=x1", "P-Charging-Vector: icid-value=x2", None),
        ("Subject: same", "Subject: same", None),
    ],
)
def test_legs_are_joined_across_an_agent_only_by_an_identifier(flow, calls, ours, theirs, header):
    first = flow.send(Request(PHONE, EDGE), "ets.0", ours)
    second = flow.send(Request(EDGE.replace("5060", "40000"), GATEWAY, call_id="other"), "", theirs)
    flow.answer([first, second], 200)
    if not header:
        assert [findings(call) for call in calls()] == [[], []]
        return
    [call] = calls(status=1)
    assert call["legs"] == [{"call_id": "call", "joined_by": None}, {"call_id": "other", "joined_by": header}]
    assert (call["hops"][1]["linked_by"], findings(call)) == ("address", [("priority-lost", EDGE)])


def test_an_identifier_that_never_changes_joins_no_calls(flow, calls):
    hops = [flow.send(Request(PHONE, EDGE, call_id=name), "ets.0", "P-Charging-Vector: icid-value=1") for name in "ab"]
    flow.answer(hops, 200)
    flow.send(Request(EDGE, GATEWAY, call_id="later"), "", "P-Charging-Vector: icid-value=1")
    assert [(call["call_id"], call["findings"]) for call in calls()] == [("a", []), ("b", []), ("later", [])]


def test_a_missing_hop_is_said_and_not_guessed(flow, calls):
    flow.through(Request(PHONE, EDGE), "ets.0", "ets.0", "")
    del flow.sent[1]
    [call] = calls(status=1)
    [found] = call["findings"]
    assert (call["hops"][1]["linked_by"], found["certain"], call["outcome"]) == ("distant-via", False, "unknown")
    assert f"{EDGE}, {CORE} or an element between them" in found["message"]


def test_a_relay_without_a_via_and_a_proxy_that_hides_them_are_named(flow, calls):
    first = flow.send(Request(PHONE, EDGE), "ets.0")
    relayed = flow.send(replace(first, source=EDGE.replace("5060", "41000"), destination=CORE), "ets.2", adds_via=False)
    flow.send(replace(relayed, source=CORE, destination=GATEWAY, vias=()))
    assert findings(calls(status=1)[0]) == [("priority-lowered", EDGE), ("priority-lost", CORE)]


def test_without_addresses_an_element_is_named_by_its_via(flow, calls):
    answered(flow, "ets.0", "ets.0", "")
    [call] = calls(data=b"".join(it[2] for it in flow.sent), status=1)
    assert (findings(call), call["outcome"], call["setup_ms"]) == ([("priority-lost", CORE)], "answered", None)


def test_a_wait_ends_when_the_call_goes_on_or_is_refused(flow, calls):
    for name in ("served", "given-up", "cancelled"):
        first = flow.send(Request(PHONE, EDGE, call_id=name), "ets.2")
        flow.answer([first], 182)
        flow.seconds += 3
        if name == "served":
            flow.answer([first, flow.pass_on(first, GATEWAY, "ets.2")], 200)
        elif name == "cancelled":
            flow.send(replace(first, method="CANCEL"), adds_via=False)
        flow.answer([first] * (name != "served"), 408 if name == "given-up" else 487)
    assert [(it["outcome"], it["status"], it["queued_ms"]) for it in calls()] == [
        ("answered", 200, 3010),
        ("refused", 408, 3010),
        ("cancelled", 487, 3020),
    ]


def preempt(flow, to_caller, to_callee, *, passed_on=(), newcomer="dsn.flash"):
    answered(flow, "dsn.routine", "dsn.routine", "dsn.routine")
    flow.seconds += 60
    flow.send(Request("198.51.100.11:5060", EDGE, call_id="newcomer"), newcomer)
    flow.send(Request(EDGE, PHONE, "BYE", tags=WITHIN[::-1]), "", *to_caller)
    flow.pass_on(flow.send(Request(EDGE, CORE, "BYE", cseq=2, tags=WITHIN), "", *to_callee), GATEWAY, "", *passed_on)


@pytest.mark.parametrize(
    ("to_caller", "to_callee", "passed_on", "at_fault", "is_certain"),
    [
        ([REASON], [REASON], [REASON], [], True),
        ([REASON], [REASON], [], [CORE], True),
        ([], [REASON], [REASON], [EDGE], True),
        (["Reason: Q.850;cause=8"], ["Reason: Q.850;cause=8"], [], [EDGE], True),
        ([], [], [], [EDGE], False),
    ],
)
def test_a_preemption_and_whoever_leaves_its_reason_out(
    flow, calls, to_caller, to_callee, passed_on, at_fault, is_certain
):
    preempt(flow, to_caller, to_callee, passed_on=passed_on)
    victim, _ = calls(status=int(bool(at_fault) and is_certain))
    assert (victim["outcome"], victim["status"]) == ("preempted" if is_certain else "answered", 200)
    assert (victim["preemption"]["element"], victim["preemption"]["for_call_id"]) == (EDGE, "newcomer")
    assert victim["preemption"]["cause"] == (2 if REASON in to_callee else None)
    assert [(it["code"], it["element"], it["certain"]) for it in victim["findings"]] == [
        ("preemption-without-reason", it, is_certain) for it in at_fault
    ]


@pytest.mark.parametrize("newcomer", ["dsn.routine", "ets.0", ""])
def test_a_proxy_s_own_bye_is_no_preemption_without_a_higher_call(flow, calls, newcomer):
    preempt(flow, [], [], newcomer=newcomer)
    assert calls()[0]["outcome"] == "answered"


def test_a_party_that_hangs_up_while_a_flash_call_comes_is_not_preempted(flow, calls):
    answered(flow, "", "", "")
    flow.send(Request("198.51.100.11:5060", EDGE, call_id="newcomer"), "dsn.flash")
    flow.through(Request(PHONE, EDGE, "BYE", cseq=2, tags=WITHIN), "", "", "")
    assert (calls()[0]["outcome"], calls()[0]["findings"]) == ("answered", [])


def test_the_summary_gives_completion_and_set_up_time_for_each_value(flow, calls, rph):
    for number, (claim, status) in enumerate([("ets.0", 200)] * 3 + [("ets.0", 503), ("ets.0", None), ("", 200)]):
        hop = flow.send(Request(PHONE, EDGE, call_id=str(number)), claim)
        flow.seconds += number
        flow.answer([hop] * bool(status), status)
    flow.send(Request(PHONE, EDGE, "BYE", call_id="began-earlier", tags=WITHIN))
    [summary] = calls("--summary")
    assert (summary["calls"], summary["values"]["(none)"]["calls"]) == (7, 1)
    counts = {"calls": 5, "answered": 3, "queued": 0, "preempted": 0, "unknown": 1}
    assert summary["values"]["ets.0"] == {**counts, "completion": 0.75, "setup_ms_median": 1010, "setup_ms_95": 2010}
    shown = rph("audit", "--calls", "-", stdin=flow.capture()[:-9])
    assert "ets.0   5      3         75.0%       1.01 s  2.01 s" in shown
    assert "The count is incomplete" in shown.partition("truncated-file")[0]


def test_a_ladder_marks_the_hop_that_lost_the_value(rph, flow):
    flow.answer(flow.through(Request(PHONE, EDGE), "ets.0", "ets.0", ""), 200)
    answered(flow, "", call_id="another")
    lines = rph("audit", "--call", "call", "-", stdin=flow.capture(), status=1).splitlines()
    assert lines[2].split() == ["seconds", PHONE, EDGE, CORE, GATEWAY]
    assert [line.partition("  |")[2] for line in lines[3:7]] == [
        "- INVITE [ets.0] -->|                    |                          |",
        "                    |- INVITE [ets.0] -->|                          |",
        f"                    |                    |= INVITE [no priority] ==>|  ! lost at {CORE}",
        "                    |                    |<----- 200 (INVITE) ------|",
    ]
    assert "another" not in "".join(lines)
    ladder = json.loads(rph("audit", "--call", "call", "--json", "-", stdin=flow.capture(), status=1))["ladder"]
    assert [(it["from"], it["to"]) for it in ladder["arrows"]] == [(0, 1), (1, 2), (2, 3), (3, 2), (2, 1), (1, 0)]
    assert "no call has the Call-ID `cal`" in rph("audit", "--call", "cal", "-", stdin=flow.capture(), status=2)


def test_the_manual_shows_what_the_command_prints(rph, flow, tmp_path):
    flow.answer(flow.through(Request(PHONE, EDGE, call_id="a84b4c76"), "ets.0", "ets.0", ""), 503)
    (tmp_path / "call.pcap").write_bytes(flow.capture())
    for arguments in ("audit --calls call.pcap", "audit --call a84b4c76 call.pcap"):
        assert f"$ rph {arguments}\n{rph(*arguments.split(), status=1)}```" in (ROOT / "docs/calls.md").read_text()


def test_no_control_character_reaches_the_terminal(rph, flow):
    evil = "\x1b[2J\x07\x9b\u202e"
    hops = answered(flow, f"ets.0, {evil}", evil, call_id=evil, uri=f"sip:{evil}@example.net")
    flow.send(replace(hops[0], method="BYE", tags=WITHIN), "", f'Reason: preemption;text="{evil}"')
    for options in (["--calls"], ["--calls", "--json"], ["--call", evil]):
        shown = rph("audit", *options, "-", stdin=flow.capture(), status=1)
        assert "u{1b}[2" in shown
        assert not set("\x1b\x07\x9b\u202e") & set(shown)


def test_beyond_the_limit_the_oldest_open_call_is_reported_as_it_stands(flow, calls):
    for number in range(10_003):
        flow.send(Request(PHONE, EDGE, call_id=str(number)))
    listed = calls()
    assert (len(listed), [call["call_id"] for call in listed if call["cut_short"]]) == (10_003, ["0", "1", "2"])
