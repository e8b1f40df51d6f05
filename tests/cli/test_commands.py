"""The rph command: its output, its JSON and its exit status."""

import json
import os
import shutil
import subprocess
import tomllib

import jsonschema
import pytest

from testbed import DIST, ROOT

POLICIES = sorted(path for path in (ROOT / "policies").glob("*.toml") if ".test" not in path.name)
MLPP, NG911 = ROOT / "policies/mlpp.toml", ROOT / "policies/ng911.toml"
INVITE = "INVITE sip:watch@example.mil SIP/2.0\r\nCall-ID: a\r\nCSeq: 1 INVITE\r\nResource-Priority: {}\r\n\r\n"


def decide(rph, message, *options):
    return json.loads(rph("decide", "--policy", MLPP, "--json", *options, "-", stdin=message))


def test_decide_prints_the_promised_keys(rph):
    granted = decide(rph, INVITE.format("DSN.Flash, wps.3").encode(), "--user", "ops@example.mil")
    assert list(granted.items())[:7] == [
        ("action", "forward"),
        ("status", None),
        ("reason", "granted"),
        ("selected", "dsn.flash"),
        ("rank", 4),
        ("values", ["dsn.flash", "wps.3"]),
        ("headers", []),
    ]
    unknown = decide(rph, INVITE.format("dsn.bogus").encode())
    assert (unknown["action"], unknown["status"], unknown["headers"][0][0]) == (
        "reject",
        417,
        "Accept-Resource-Priority",
    )


def test_decide_names_the_condition_that_failed(rph):
    shown = rph("decide", "--policy", MLPP, "--user", "clerk@example.mil", "-", stdin=b"dsn.flash")
    assert shown.startswith("reject with 403 Forbidden (unauthorized)\n")
    assert "Grant `command-post` covers it, but the caller clerk@example.mil is not in its `users`." in shown


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.replace("\r\n", "\n").encode(),
        lambda text: text.encode("utf-16"),
        lambda text: text.encode("utf-8-sig"),
        lambda text: "".join(f"> {line}\n" for line in text.splitlines()).encode(),
        lambda text: text.replace("Call-ID: a", "Call-ID: \xe9").encode("latin-1"),
        lambda text: text.rstrip().encode(),
        lambda text: text.replace("\r\n", "\r\n\r\n").encode(),
        lambda text: text.replace("\r\n", "\r\n    ").encode(),
    ],
)
def test_a_saved_message_reads_as_the_clean_one(rph, save):
    assert decide(rph, save(INVITE.format("q735.1")), "--source", "198.51.100.10")["selected"] == "q735.1"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["check", "missing.toml"], "cannot read missing.toml"),
        (["decide", "--policy", MLPP, "--source", "gateway", "-"], "invalid IP address"),
        (["decide", "--policy", MLPP, "-"], "found no SIP message or header in standard input"),
        (["decide", "--policy", ROOT / "Cargo.toml", "-"], "the policy is invalid"),
        (["conformance", "--component", MLPP], "not a WebAssembly file"),
        (["namespaces", "esnte"], "did you mean `esnet`?"),
        (["test", "missing"], "cannot read missing:"),
        (["test", "-"], "need --policy"),
        (["man", "missing"], "cannot write into missing"),
        (["audit", "--user", "ops", "-"], "which need --policy"),
        (["diff", "--source", "::1", MLPP, MLPP], "which need --replay"),
        (["test"], "there is no *.test.toml"),
        (["simulate", "--policy", MLPP, "--pool", "trnk", "--load", "none=1"], "its pools: [trunk]"),
        (["simulate", "--policy", MLPP, "--pool", "trunk", "--load", "dsn.flsh=1"], "did you mean `dsn.flash`?"),
    ],
)
def test_unusable_input_names_its_cause(rph, arguments, cause):
    assert cause in rph(*arguments, status=2)


@pytest.mark.parametrize(
    ("arguments", "shown"),
    [
        (["check", "missing", MLPP], "mlpp.toml: valid"),
        (["test", "missing", MLPP], " passed, 0 failed"),
        (["diff", MLPP, NG911, "--replay", "missing", "-"], "1 of 1 request would differ"),
    ],
)
def test_an_unreadable_file_does_not_cost_the_others(rph, arguments, shown):
    printed = rph(*arguments, stdin=b"dsn.flash", status=2)
    assert ("cannot read missing" in printed, shown in printed) == (True, True)


def test_a_decision_has_the_same_json_in_every_command(rph):
    message, caller = INVITE.format("dsn.flash").encode(), ["--user", "ops@example.mil"]
    decided = decide(rph, message, *caller)
    audited = json.loads(rph("audit", "--json", "--policy", MLPP, *caller, "-", stdin=message))
    change, *_, replayed = rph("diff", "--json", MLPP, NG911, *caller, "--replay", "-", stdin=message).splitlines()
    assert (decided["grants"], audited["decision"], json.loads(replayed)["old"]) == (["command-post"], decided, decided)
    assert set(json.loads(change)) == {"kind", "code", "message"}


def test_decide_says_when_it_has_no_use_for_a_destination(rph):
    options = ["decide", "--policy", MLPP, "--to", "911", "-"]
    assert "--to is not used" in rph(*options, stdin=INVITE.format("dsn.routine").encode())
    assert "note:" not in rph(*options, stdin=b"dsn.routine")


def test_an_empty_variable_names_no_component(rph, monkeypatch):
    monkeypatch.setenv("RPH_COMPONENT", "")
    assert rph("check", MLPP).endswith(": valid\n")


def test_the_component_goes_to_standard_output(tmp_path):
    assert subprocess.check_output([DIST / "rph", "component", "-"], cwd=tmp_path) == (DIST / "rph.wasm").read_bytes()


def test_check_fails_on_errors_and_if_asked_on_warnings(rph):
    warned = b'version = 1\norder = ["dsn"]\ntrusted-peers = ["::/0"]'
    assert "standard input:3:17: warning:" in rph("check", "-", stdin=warned)
    rph("check", "--deny-warnings", "-", stdin=warned, status=1)
    report = json.loads(rph("check", "--json", "-", stdin=b"version = 1", status=1))
    assert (report["valid"], report["diagnostics"][0]["code"]) == (False, "missing-key")


@pytest.mark.parametrize("policy", POLICIES, ids=lambda path: path.stem)
def test_a_ready_policy_is_clean_and_every_rule_is_tested(rph, policy):
    rph("check", "--deny-warnings", policy)
    report = json.loads(rph("test", "--json", policy))
    assert (report["passed"] >= 4, report["unreached"]) == (True, [])
    rph("init", policy.stem)
    assert "no change" in rph("diff", "--exit-code", policy, "policy.toml")
    assert "exists already, so nothing is written" in rph("init", policy.stem, status=2)


def test_a_test_file_cannot_pass_by_mistake(rph, tmp_path):
    shutil.copy(NG911, tmp_path / "a.toml")
    for cases, status, shown in [
        ('[[case]]\nto = "911"\nexpect.values = [" ESNET.1"]', 0, "no case reaches grant `psap`"),
        ('[[case]]\nto = "911"\nexpect.rank = 1', 1, "rank: expected 1, actual 2\n    The request has no"),
        ('[[case]]\nto = "911"', 2, "a.test.toml:2:1: error: it expects nothing"),
        ("[[case]]\nexpect.stauts = 403", 2, "a.test.toml:3:8: error: unknown field `stauts`"),
        ("[[case]]\nusr = 'a'", 2, "[unknown-key]"),
        ("[[case]]\nexpect.status = '403'", 2, "[wrong-type]"),
        ("[[case]]\nexpect.status = -1", 2, "[out-of-range]"),
        ('[[case]]\nsource = "psap"\nexpect.rank = 0', 2, "`psap` is not an IP address"),
        ("", 2, "nothing could fail"),
    ]:
        (tmp_path / "a.test.toml").write_text(f"version = 1\n{cases}\n", "utf-16", newline="\r\n")
        assert shown in rph("test", "a.toml", status=status)
    assert "[missing-key]" in rph("test", "--policy", NG911, "-", status=2)


def test_unreached_rules_are_named_in_json(rph):
    cases = b'version = 1\n[[case]]\nto = "911"\nexpect.rank = 2'
    report = json.loads(rph("test", "--json", "--policy", NG911, "-", stdin=cases))
    marks = ["test-call", "emergency-to-header", "emergency-registration", "originating-network-call", "psap-callback"]
    assert report["unreached"] == [
        *({"kind": "grant", "name": name} for name in ["originating-networks", "psap"]),
        *({"kind": "mark", "name": name} for name in marks),
    ]


def test_conformance_passes_the_component_and_fails_a_wrong_one(rph, spoilt):
    assert rph("conformance").endswith(" passed, 0 failed\n")
    assert "FAILED  RFC 4412 §10 " in rph("conformance", "--component", spoilt / "wrong.wasm", status=1)


def test_parse_and_namespaces_say_ranks_in_words(rph):
    assert rph("parse", "Resource-Priority: ETS.4, esnet.4").splitlines() == [
        "ets.4    lowest of 5; queue",
        "esnet.4  highest of 5; queue",
    ]
    assert "input:1:4: error: expected `.` after the namespace" in rph("parse", "dsn flash", status=1)
    assert json.loads(rph("parse", "--json", "--accept", ""))["values"] == []
    assert len(json.loads(rph("namespaces", "--json"))) == 48
    assert "q735.0  highest of 5" in rph("namespaces", "Q735")


def test_the_schema_takes_valid_policies_and_refuses_a_misspelt_key(rph):
    schema = json.loads(rph("schema"))
    for path in [*POLICIES, ROOT / "tests/compatibility/1.0/policy.toml"]:
        jsonschema.validate(tomllib.loads(path.read_text()), schema)
    with pytest.raises(jsonschema.ValidationError, match="'user' was unexpected"):
        jsonschema.validate({"version": 1, "order": [], "grant": [{"user": [], "up-to": []}]}, schema)


def test_a_closed_pipe_does_not_hide_a_failure():
    reader, writer = os.pipe()
    os.close(reader)
    assert subprocess.run([DIST / "rph", "check", "-"], input=b"", stdout=writer).returncode == 1
    os.close(writer)


def test_completions_and_the_manual_page(rph):
    completing = (
        rph("completions", "bash") + '\nCOMP_WORDS=(rph sim) COMP_CWORD=1; _rph rph sim rph; echo "${COMPREPLY[@]}"'
    )
    assert subprocess.check_output(["bash"], input=completing, text=True) == "simulate\n"
    assert ".TH rph 1" in rph("man")


def test_notes_are_shown_but_fail_no_check(rph):
    policy = b'version = 1\norder = ["dsn"]\n'
    shown = rph("check", "--deny-warnings", "-", stdin=policy)
    assert ":2:9: note: a call to urn:service:sos or 911 or 112 can be refused" in shown
    assert shown.endswith(": valid\n")
    report = json.loads(rph("check", "--json", "-", stdin=policy))
    assert (report["diagnostics"], [(it["severity"], it["code"]) for it in report["notes"]]) == (
        [],
        [("note", "emergency-refused")],
    )


@pytest.mark.parametrize("name", ["ng911", "gets-wps", "mlpp", "as-sip", "mcptt"])
def test_no_ready_policy_loses_an_emergency_call(rph, name):
    policy = ROOT / f"policies/{name}.toml"
    assert json.loads(rph("check", "--json", policy))["notes"] == []

    def decide(to, *lines):
        return json.loads(
            rph("decide", "--json", "--policy", policy, "--to", to, "-", stdin="\n".join(["X: y", *lines]).encode())
        )

    ordinary = decide("100")
    for to in ["urn:service:sos", "urn:service:sos.fire", "911", "tel:112"]:
        for claim in ["esnet", "esnet.999", "esnet.4", "dsn.flash-override", "mcpttp.15", "other.1"]:
            decision = decide(to, f"Resource-Priority: {claim}", "Require: resource-priority")
            assert (decision["action"], decision["selected"]) == ("forward", "esnet.1"), (to, claim)
            assert decision["rank"] > ordinary["rank"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_init_writes_the_servers_file_for_a_policy_that_is_kept(rph, tmp_path, encoding):
    assert "cannot read" in rph("init", "mlpp", "--keep-policy", status=2)
    policy = 'version = 1\norder = ["dsn"]\n[pool.uplink]\ncapacity = 1\n'
    (tmp_path / "policy.toml").write_text(policy, encoding)
    assert "wrote rph.cfg\n" in rph("init", "mlpp", "--server", "opensips", "--auth-db", "--keep-policy")
    written = (tmp_path / "rph.cfg").read_text()
    assert 'rph_admit("uplink")' in written and "proxy_authorize" in written and f"{tmp_path}/policy.toml" in written
    assert (tmp_path / "policy.toml").read_text(encoding) == policy and not (tmp_path / "policy.test.toml").exists()
    assert "does not apply" in rph("init", "mlpp", "other", "--server", "envoy", "--auth-db", status=2)
