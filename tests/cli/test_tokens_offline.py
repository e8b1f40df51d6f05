"""`rph sign`, and tokens in `decide`, `audit`, `diff` and `test`."""

import json
import re
import subprocess

import pytest

from testbed import ROOT, recipes
from testbed.pki import Authority
from testbed.tokens import SIGNERS, verified

URL = "https://cr.example.net/signer.pem"
THEN, THEN_IN_WORDS = 1767348000, "2026-01-02T10:00:00Z"
CLAIMS = {"dest": {"tn": ["12025550199"]}, "iat": THEN, "orig": {"tn": "12025550100"}, "rph": {"auth": ["ets.2"]}}


def invite(*lines, call="one", method="INVITE"):
    head = [f"{method} sip:+12025550199@example.net SIP/2.0", f"Via: SIP/2.0/UDP 192.0.2.7;branch=z9hG4bK{call}"]
    head += ["From: <sip:+1-202-555-0100@example.net>;tag=1", "To: <tel:+12025550199>", f"Call-ID: {call}"]
    return "\r\n".join([*head, f"CSeq: 1 {method}", "Resource-Priority: ets.2", *lines, "Content-Length: 0", "", ""])


@pytest.fixture
def deciding(tmp_path, authority, carrier):
    (tmp_path / "policy.toml").write_text(recipes.blocks("Verifying", "toml", "signed")[0])
    return ["--policy", "policy.toml", "--trust", authority.anchors, "--certificate", carrier.chain]


def test_what_is_signed_verifies_elsewhere_and_here(rph, carrier, deciding):
    signing = ["sign", "--key", carrier.key, "--url", URL, "-"]
    signed = rph(*signing, "--at", THEN_IN_WORDS, stdin=invite().encode())
    line = re.search("Identity: (.*)\r\n", signed)
    assert (verified(carrier, line[1]), signed.replace(line[0], "")) == (CLAIMS, invite())
    fresh = json.loads(rph(*signing, "--json", stdin=invite().encode()))["message"]
    assert rph("decide", *deciding, "-", stdin=fresh.encode()).splitlines()[0] == "forward with ets.2 (granted)"
    assert "s old, and 60 s are allowed (token-stale)" in rph("decide", *deciding, "-", stdin=signed.encode())


def test_the_manuals_own_authority_works(rph, deciding, tmp_path):
    subprocess.run(["sh", "-ec", recipes.blocks("Without a server", "sh", "signed")[0]], cwd=tmp_path, check=True)
    signed = rph("sign", "--key", "signer.key", "--url", URL, "-", stdin=invite().encode()).encode()
    shown = rph("decide", *deciding[:3], "anchors.pem", "--certificate", "signer.pem", "-", stdin=signed)
    assert shown.splitlines()[:2] == ["forward with ets.2 (granted)", "  Token 1 is valid: 1234 has signed for ets.2."]


@pytest.mark.parametrize("program", SIGNERS)
def test_decide_checks_another_programs_token(rph, authority, carrier, deciding, tmp_path, program):
    message = invite(f"Identity: {SIGNERS[program](carrier, URL, CLAIMS)}").encode()
    stranger, neighbour = Authority(tmp_path), authority.issue("1234")
    for options, reason, signers in [
        (deciding, "granted", ["1234"]),
        ([*deciding[:4], "--certificate", neighbour.chain, *deciding[4:]], "granted", ["1234"]),
        ([*deciding[:4], "--certificate", neighbour.chain], "token-bad-signature", []),
        ([*deciding[:3], stranger.anchors, *deciding[4:]], "certificate-untrusted", []),
        ([*deciding, "--crl", authority.crl(carrier)], "certificate-revoked", []),
        (deciding[:4], "certificate-unavailable", []),
        (deciding[:2], "token-unchecked", []),
    ]:
        decision = json.loads(rph("decide", *options, "--at", THEN, "--json", "-", stdin=message))
        assert (decision["reason"], decision["signers"], len(decision["response_headers"])) == (
            reason,
            signers,
            not signers,
        )


def test_a_trace_is_checked_at_its_own_time_and_shows_a_replay(rph, carrier, deciding, tmp_path):
    line = f"Identity: {carrier.identity(URL, CLAIMS)}"
    packets = [("00:05", "one", 1), ("00:06", "one", 1), ("00:07", "two", 1), ("00:08", "two", 2), ("09:00", "one", 1)]
    banner = "2026/01/02 10:{}.000000 192.0.2.7:5060 -> 192.0.2.{}:5060\n{}"
    (tmp_path / "trace").write_text("".join(banner.format(at, to, invite(line, call=call)) for at, call, to in packets))
    reports = map(json.loads, rph("audit", *deciding, "--json", "trace").splitlines())
    assert [it["decision"]["reason"] for it in reports] == [
        "granted",
        "granted",
        "token-replayed",
        "granted",
        "token-stale",
    ]
    assert rph("decide", *deciding, "trace").startswith("forward with ets.2")
    (tmp_path / "new.toml").write_text((tmp_path / "policy.toml").read_text().replace("1234", "999"))
    shown = rph("diff", "policy.toml", "new.toml", *deciding[2:], "--replay", "trace")
    assert (shown.count("(token-wrong-signer)"), "with a token of 1234" in shown) == (3, True)


def test_bad_input_is_named(rph, carrier, deciding):
    signing = ["sign", "--key", carrier.key, "--url", URL, "-"]
    for arguments, message, cause in [
        (signing, invite(method="MESSAGE"), "only an INVITE can be signed"),
        (signing, invite().replace("Resource-Priority", "X"), "no value to sign"),
        ([*signing[:2], carrier.chain, *signing[3:]], invite(), "no PRIVATE KEY"),
        ([*signing[:4], "a>b", "-"], invite(), "--url takes one whole URL"),
        ([*signing, "--sph", "psap-callback"], invite(), "--sph needs a request with"),
        (["decide", *deciding, "--at", "noon", "-"], invite(), "seconds since 1970"),
        (["decide", *deciding[:3], "policy.toml", "-"], invite(), "policy.toml: "),
        (["audit", *deciding[2:], "-"], invite(), "need --policy"),
    ]:
        assert cause in rph(*arguments, status=2, stdin=message.encode())


@pytest.mark.parametrize(
    ("name", "case"),
    [
        ("gets-wps", recipes.blocks("Without a server", "toml", "signed")[0]),
        (
            "ng911",
            '[[case]]\nheaders = ["Priority: psap-callback"]\ntoken = { signer = "1234", values = ["esnet.0"], sph = true }\nexpect.values = ["esnet.0"]',
        ),
    ],
)
def test_the_ready_policies_signed_rules_work_once_they_are_uncommented(rph, tmp_path, name, case):
    text = (ROOT / f"policies/{name}.toml").read_text()
    (tmp_path / "own.test.toml").write_text(f"version = 1\n{case}")
    for policy, status in [(text, 1), (re.sub(r"^#(?=\S)", "", text, flags=re.MULTILINE), 0)]:
        (tmp_path / "own.toml").write_text(policy)
        rph("check", "--deny-warnings", "own.toml")
        rph("test", "own.test.toml", status=status)
