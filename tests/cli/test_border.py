"""The rules for a border in the rph command, and the examples of them that we ship."""

import json
import re
import tomllib

import jsonschema
import pytest

from testbed import ROOT

EXAMPLES = re.findall(r"```toml\n(.*?)```", (ROOT / "docs/border.md").read_text(), re.DOTALL)
POLICY = """version = 1
order = ["wps", "dsn"]
on.unknown-value = "strip"
grant = [
  { name = "duty", groups = ["duty"], up-to = ["dsn.flash"], quota = { calls = 2, per-minute = 10 } },
  { name = "subscribers", entitled = true, up-to = ["wps.1"] },
]
mark = [{ name = "star-272", to = ["*272*"], entitled = true, value = "wps.1" }]
egress = [
  { name = "gateway", peers = ["isdn"], keep = [], translate = { "dsn.flash" = "q735.1" } },
  { name = "carrier", next-hops = ["203.0.113.0/24"], remove = ["dsn"] },
]
attributes = { "dsn.flash" = { dscp = 43, label = "red" }, none = { dscp = 46 } }
"""
DUTY = ["--fact", "group=duty"]


@pytest.fixture(autouse=True)
def policy(tmp_path):
    (tmp_path / "policy.toml").write_text(POLICY)
    return tmp_path / "policy.toml"


def decide(rph, claim, *options):
    lines = f"Resource-Priority: {claim}" if claim else "Subject: x"
    return json.loads(rph("decide", "--json", "--policy", "policy.toml", *options, "-", stdin=lines.encode()))


def run_cases(rph, cases, *options, status=0):
    return rph("test", *options, "--policy", "policy.toml", "-", stdin=f"version = 1\n{cases}".encode(), status=status)


@pytest.mark.parametrize(
    ("claim", "facts", "reason", "values"),
    [
        ("dsn.flash", [], "unauthenticated", []),
        ("dsn.flash", ["group=staff", "group=duty"], "granted", ["dsn.flash"]),
        ("dsn.flash", ["group=staff,duty"], "granted", ["dsn.flash"]),
        ("dsn.flash", ["group=Duty"], "unauthorized", []),
        ("dsn.flash", ["group=duty", "over-quota=duty"], "over-quota", []),
        ("wps.3", ["entitled=ets.0, wps.3"], "granted", ["wps.3"]),
        ("wps.2", ["entitled=wps.3"], "unauthorized", []),
        ("wps.0", ["entitled=wps.0"], "unauthorized", []),
        ("wps.4", ["entitled=<null>"], "unauthenticated", []),
        ("wps.4", ["entitled="], "unauthenticated", []),
        ("q735.1", ["from-peer=isdn", "group=duty"], "translated", ["dsn.flash"]),
        ("q735.1", ["from-peer=isdn"], "capped", []),
    ],
)
def test_decide_takes_facts(rph, claim, facts, reason, values):
    decision = decide(rph, claim, *(f"--fact={fact}" for fact in facts))
    assert (decision["reason"], decision["values"]) == (reason, values)


@pytest.mark.parametrize(
    ("options", "egress", "values"),
    [
        ([], None, ["dsn.flash", "ets.0"]),
        (["--peer", "other"], None, ["dsn.flash", "ets.0"]),
        (["--peer", "isdn"], "gateway", ["q735.1"]),
        (["--next-hop", "203.0.113.7"], "carrier", ["ets.0"]),
        (["--peer", "isdn", "--next-hop", "203.0.113.7"], "gateway", ["q735.1"]),
    ],
)
def test_a_peer_changes_the_values_but_not_the_priority(rph, options, egress, values):
    decision = decide(rph, "dsn.flash, ets.0", *DUTY, *options)
    assert (decision["egress"], decision["values"], bool(decision["edits"])) == (egress, values, bool(egress))
    assert (decision["selected"], decision["rank"]) == ("dsn.flash", 4)
    assert decision["attributes"] == {"dscp": 43, "label": "red"}


def test_the_table_none_is_no_default(rph):
    assert [decide(rph, claim, *DUTY)["attributes"] for claim in [None, "dsn.routine"]] == [{"dscp": 46}, {}]


def test_audit_and_replay_take_facts_and_peers(rph, tmp_path):
    message = b"INVITE sip:a@b SIP/2.0\r\nCall-ID: a\r\nCSeq: 1 INVITE\r\nResource-Priority: dsn.flash\r\n\r\n"
    options = [*DUTY, "--peer", "isdn"]
    audited = json.loads(rph("audit", "--json", "--policy", "policy.toml", *options, "-", stdin=message))
    assert (audited["values"], audited["decision"]["values"]) == (["dsn.flash"], ["q735.1"])

    (tmp_path / "new.toml").write_text(POLICY.replace("q735.1", "q735.2"))
    replay = ["diff", "policy.toml", "new.toml", "--replay", "-"]
    *changes, replayed = map(json.loads, rph(*replay, "--json", *options, stdin=message).splitlines())
    assert {change["code"] for change in changes} == {"egress"}
    assert (replayed["old"], replayed["new"]["values"]) == (audited["decision"], ["q735.2"])
    assert "0 of 1 request would differ" in rph(*replay, *DUTY, stdin=message)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["decide", "--policy", "policy.toml", "--fact", "group", "-"], "NAME=VALUE"),
        (["decide", "--policy", "policy.toml", "--next-hop", "gateway", "-"], "invalid IP address"),
        (["audit", *DUTY, "-"], "need --policy"),
        (["audit", "--peer", "isdn", "-"], "need --policy"),
        (["diff", "--next-hop", "::1", "policy.toml", "policy.toml"], "need --replay"),
    ],
)
def test_an_unusable_option_names_its_cause(rph, arguments, cause):
    assert cause in rph(*arguments, stdin=b"dsn.flash", status=2)


def test_a_misspelt_fact_gets_a_note(rph):
    shown = rph("decide", "--policy", "policy.toml", "--fact", "groups=duty", "-", stdin=b"dsn.flash")
    assert "no rule reads the fact `groups`; did you mean `group`?" in shown


def test_cases_take_facts_and_peers(rph):
    cases = """
        [[case]]
        resource-priority = "dsn.flash"
        facts = { group = ["staff", "duty"] }
        peer = "isdn"
        expect = { values = ["q735.1"], selected = "dsn.flash", attributes = { dscp = 43, label = "red" } }
        [[case]]
        to = "*2725550100"
        facts = { entitled = "wps.2" }
        expect = { values = ["wps.2"], attributes = {} }
    """
    report = json.loads(run_cases(rph, cases, "--json"))
    assert (report["passed"], {"kind": "egress", "name": "carrier"} in report["unreached"]) == (2, True)
    cases += """
        [[case]]
        resource-priority = "dsn.flash, wps.3"
        facts = { group = "duty", entitled = "wps.3" }
        next-hop = "203.0.113.7"
        expect.values = ["wps.3"]
    """
    report = json.loads(run_cases(rph, cases, "--json"))
    assert (report["passed"], report["unreached"]) == (3, [])


@pytest.mark.parametrize(
    ("keys", "status", "shown"),
    [
        ("expect.attributes = { dscp = 43 }", 1, "attributes: expected"),
        ("expect.attributes = {}", 1, "attributes: expected"),
        ("expect.attributes = ['dscp']", 2, "[wrong-type]"),
        ("expect.rank = 0\nfacts = { groups = 'duty' }", 2, "`group`"),
        ("expect.rank = 0\nfacts = { group = 1 }", 2, "[wrong-type]"),
        ("expect.rank = 0\nfacts = 'group=duty'", 2, "[wrong-type]"),
        ("expect.rank = 0\npeer = ['isdn']", 2, "[wrong-type]"),
        ("expect.rank = 0\nnext-hop = 'gateway'", 2, "`gateway` is not an IP address"),
    ],
)
def test_a_case_cannot_pass_by_mistake(rph, keys, status, shown):
    assert shown in run_cases(rph, f"[[case]]\n{keys}", status=status)


def test_the_schema_has_the_rules_for_a_border(rph):
    validator = jsonschema.validators.validator_for(schema := json.loads(rph("schema")))(schema)
    for text in [POLICY, *EXAMPLES]:
        validator.validate(tomllib.loads(text))
    for right, wrong in [
        ("groups =", "group ="),
        ("entitled = true", "entitled = 'wps.1'"),
        ("per-minute", "per-hour"),
        ("next-hops", "next-hop"),
        ('"q735.1"', "1"),
        ("dscp = 46", "dscp = [46]"),
    ]:
        assert not validator.is_valid(tomllib.loads(POLICY.replace(right, wrong))), wrong


def test_the_examples_of_the_manual_are_clean(rph):
    assert len(EXAMPLES) >= 4
    for example in EXAMPLES:
        assert rph("check", "--deny-warnings", "-", stdin=example.encode()).endswith(": valid\n")


@pytest.mark.parametrize(("level", "values"), [("wps.3", ["wps.3"]), ("wps.0", ["wps.1"]), ("", [])])
def test_star_272_works_as_the_manual_says(rph, policy, level, values):
    policy.write_text(next(example for example in EXAMPLES if "*272" in example))
    assert decide(rph, None, "--fact", f"entitled={level}", "--to", "*2725550100")["values"] == values


@pytest.mark.parametrize(
    ("name", "hop", "claim", "seen", "emergency"),
    [
        ("mlpp", "198.51.100.10", "dsn.flash", ["q735.1"], ["esnet.1", "q735.4"]),
        ("as-sip", "203.0.113.7", "uc-000000.6", [], ["esnet.1"]),
    ],
)
def test_a_ready_policys_table_works_without_its_hashes(rph, policy, name, hop, claim, seen, emergency):
    policy.write_text(re.sub(r"^#(?=\S)", "", (ROOT / f"policies/{name}.toml").read_text(), flags=re.MULTILINE))
    caller = ["--user", "ops@example.mil", "--next-hop"]
    assert [decide(rph, claim, *caller, it)["values"] for it in [hop, "192.0.2.99"]] == [seen, [claim]]
    assert sorted(decide(rph, None, "--to", "911", "--next-hop", hop)["values"]) == emergency
    assert rph("test", "--policy", policy, ROOT / f"policies/{name}.test.toml").count(" 0 failed") == 1
    report = json.loads(rph("check", "--json", policy))
    assert (report["diagnostics"], report["notes"]) == ([], [])
