"""audit --policy and diff --replay decide as a server that keeps dialogs would."""

import json
from dataclasses import replace

import pytest

from testbed.flows import EDGE, GATEWAY, PHONE, Flow, Request

POLICY = 'version = 1\norder = ["dsn"]\ngrant = [{ sources = ["198.51.100.10"], up-to = ["dsn.%s"] }]\n'
FROM_CALLEE = ("callee", "caller")


@pytest.fixture
def flow():
    flow = Flow()
    flow.invite = flow.send(Request(PHONE, EDGE), "dsn.immediate")
    return flow


@pytest.fixture
def last(rph, flow, tmp_path):
    def decision(*options, policy=POLICY % "flash", status=0):
        (tmp_path / "policy.toml").write_text(policy)
        shown = rph("audit", "--json", "--policy", "policy.toml", *options, "-", stdin=flow.capture(), status=status)
        found = json.loads(shown.splitlines()[-1])["decision"]
        return found and (found["reason"], found["values"])

    return decision


def from_callee(flow, claim="dsn.immediate", method="INVITE", tags=FROM_CALLEE):
    return flow.send(Request(GATEWAY, EDGE, method, cseq=7, tags=tags), claim)


@pytest.mark.parametrize("status", [183, 200])
def test_a_callee_may_repeat_the_call_s_value_and_no_higher_one(flow, last, status):
    flow.answer([flow.invite], status)
    from_callee(flow)
    assert last() == ("dialog", ["dsn.immediate"])
    assert last(policy=POLICY % "routine") == ("unauthorized", [])
    from_callee(flow, "dsn.flash")
    assert last() == ("unauthorized", [])


@pytest.mark.parametrize("case", ["no response", "another tag", "refused", "hung up", "answered by the caller"])
def test_a_to_tag_proves_nothing_without_a_live_dialog(flow, last, case):
    if case == "answered by the caller":
        flow.invite.source, flow.invite.destination = EDGE, PHONE
    if case != "no response":
        flow.answer([flow.invite], 180 if case == "refused" else 200, tag="real" if case == "another tag" else "callee")
    if case == "refused":
        flow.answer([flow.invite], 486, tag="proxy")
    if case == "hung up":
        from_callee(flow, method="BYE")
        assert last() == ("dialog", ["dsn.immediate"])
    from_callee(flow)
    assert last() == ("unauthorized", [])


def test_a_stranger_s_invite_with_a_live_call_s_identifiers_changes_nothing(flow, last):
    flow.answer([flow.invite], 200)
    flow.send(Request("203.0.113.9:5060", EDGE, cseq=2), "dsn.flash")
    from_callee(flow)
    assert last() == ("dialog", ["dsn.immediate"])


@pytest.mark.parametrize(
    ("claim", "decided", "status"),
    [
        ("dsn.flash", ("capped", ["dsn.immediate"]), 1),
        ("dsn.routine", ("within-cap", ["dsn.routine"]), 0),
        ("", None, 0),
    ],
)
def test_a_response_is_capped(flow, last, claim, decided, status):
    flow.answer([flow.invite], 200, claim)
    assert last(status=status) == decided


def test_a_dialog_keeps_our_own_values_when_a_peer_is_named(flow, last):
    policy = POLICY % "flash" + 'egress = [{ name = "a", peers = ["a"], translate."dsn.immediate" = "q735.2" }]'
    flow.answer([flow.invite], 200)
    from_callee(flow)
    assert last("--peer", "a", policy=policy) == ("dialog", ["q735.2"])


def test_a_replay_follows_each_policy_s_own_dialogs(rph, flow, tmp_path):
    flow.answer([flow.invite], 200, "dsn.immediate")
    from_callee(flow)
    for name, text in {
        "old": POLICY % "flash",
        "same": POLICY % "immediate",
        "lower": POLICY % "priority" + 'on.unauthorized = "downgrade"',
    }.items():
        (tmp_path / name).write_text(text)
    assert "0 of 2 requests would differ\n" in rph("diff", "old", "same", "--replay", "-", stdin=flow.capture())
    lines = map(json.loads, rph("diff", "--json", "old", "lower", "--replay", "-", stdin=flow.capture()).splitlines())
    differing = [(it["kind"], it["old"]["reason"], it["new"]["reason"]) for it in lines if it["kind"] != "change"]
    assert differing == [
        ("request", "granted", "downgraded"),
        ("response", "within-cap", "capped"),
        ("request", "dialog", "stripped-unauthorized"),
    ]


def test_a_response_is_capped_by_the_request_that_its_receiver_got(flow, last):
    flow.answer([flow.pass_on(flow.invite, GATEWAY, "dsn.immediate")], 200, "dsn.flash")
    assert last(status=1) == ("capped", ["dsn.immediate"])


def test_a_proxy_that_answers_a_challenge_keeps_the_dialog(flow, last):
    flow.answer([flow.pass_on(flow.invite, GATEWAY, "dsn.immediate")], 407, tag="trunk")
    flow.answer([flow.invite, flow.pass_on(replace(flow.invite, cseq=2), GATEWAY, "dsn.immediate")], 200)
    from_callee(flow)
    assert last() == ("dialog", ["dsn.immediate"])


def test_a_refusal_ends_the_early_dialog_of_a_call_from_another_proxy(flow, last):
    flow.sent.clear()
    invite = flow.send(Request(PHONE, EDGE, vias=("192.0.2.9;branch=z9hG4bKa",)), "dsn.immediate")
    flow.answer([invite], 180)
    flow.answer([invite], 408, tag="proxy")
    from_callee(flow)
    assert last() == ("unauthorized", [])
