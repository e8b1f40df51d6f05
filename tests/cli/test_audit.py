"""rph audit, on captures and on pasted text."""

import json

import pytest

from testbed import ROOT
from testbed.pcap import FILE_HEADER, datagram

NG911 = ROOT / "policies/ng911.toml"


def sip(start, *lines):
    return "\r\n".join(
        [start, "Via: SIP/2.0/UDP h;branch=z9hG4bK1", "Call-ID: a", "CSeq: 1 INVITE", *lines, "l: 0", "", ""]
    ).encode()


def capture(*packets):
    return FILE_HEADER + b"".join(datagram(source, payload) for source, payload in packets)


def audit(rph, data, *options, status=0):
    return [json.loads(line) for line in rph("audit", "--json", *options, "-", stdin=data, status=status).splitlines()]


@pytest.mark.parametrize(
    ("line", "code", "status"),
    [
        ("Resource-Priority: dsn", "bad-syntax", 1),
        ("Resource-Priority: ets.0, ets.1", "repeated-namespace", 1),
        ("Resource-Priority: esnet.999", "unknown-value", 1),
        ("Resource-Priority: esnt.1", "unknown-namespace", 0),
        ("Accept-Resource-Priority: ets.0", "misplaced-header", 0),
        ("Proxy-Require: resource-priority", "tag-in-proxy-require", 0),
    ],
)
def test_each_finding(rph, line, code, status):
    [report] = audit(rph, sip("INVITE sip:a@example.net SIP/2.0", line), status=status)
    assert (report["method"], [found["code"] for found in report["findings"]]) == ("INVITE", [code])


@pytest.mark.parametrize("start", ["INVITE sip: SIP/2.0", "INVITE  SIP/2.0", "INVITE SIP/2.0", "INVITE tel: SIP/2.0"])
def test_a_request_without_a_uri(rph, start):
    [report] = audit(rph, sip(start, "Resource-Priority: ets.0"), status=1)
    assert (report["method"], [found["code"] for found in report["findings"]]) == ("INVITE", ["bad-request-uri"])


def test_a_response_above_its_request(rph):
    trace = sip("INVITE sip:a@example.net SIP/2.0", "Resource-Priority: ETS.2") + sip(
        "SIP/2.0 200 OK", "Resource-Priority: ets.0"
    )
    request, response = audit(rph, trace, status=1)
    assert (request["values"], response["status"]) == (["ets.2"], 200)
    assert "response-above-request" in [found["code"] for found in response["findings"]]


def test_a_policy_decides_by_each_packets_source(rph):
    raised = sip("INVITE sip:a@example.net SIP/2.0", "Resource-Priority: esnet.3")
    data = capture(("198.51.100.7", raised), ("192.0.2.9", raised))
    reports = audit(rph, data, "--policy", NG911)
    assert [(it["frame"], it["decision"]["values"]) for it in reports] == [(1, ["esnet.3"]), (2, [])]
    [summary] = audit(rph, data, "--policy", NG911, "--summary")
    assert summary["values"] == {"esnet.3": {"granted": 1, "stripped-unauthorized": 1}}


def test_what_cannot_be_read_is_named_and_the_rest_reported(rph, tmp_path):
    packet = ("203.0.113.9", sip("INVITE sip:a@example.net SIP/2.0", "Resource-Priority: ets.0"))
    (tmp_path / "cut.pcap").write_bytes(capture(packet, packet)[:-50])
    shown = rph("audit", "missing.pcap", "cut.pcap", status=2)
    assert all(text in shown for text in ["cannot read missing.pcap", "[truncated-file]", "cut.pcap, frame 1: INVITE"])
    assert "The count is incomplete" in shown
    assert audit(rph, capture(packet, packet)[:-50], "--summary")[0]["incomplete"] == ["truncated-file"]
    assert "incomplete" not in rph("audit", "-", stdin=capture(packet))


def test_no_control_character_reaches_the_terminal(rph):
    evil = "\x1b[2J\x07\x9b\u202e"
    data = capture(("203.0.113.9", sip(f"INVITE sip:{evil}@example.net SIP/2.0", f"Resource-Priority: {evil}")))
    for options in [[], ["--json"], ["--policy", NG911]]:
        shown = rph("audit", *options, "-", stdin=data, status=1)
        assert "u{1b}[2" in shown
        assert not set("\x1b\x07\x9b\u202e") & set(shown)
