"""The same requests through every server, over UDP and TCP."""

import pytest

from testbed.sip import Call, Message

POLICY = """
version = 1
order = ["esnet", "dsn", "wps"]
trusted-peers = ["127.0.0.3"]
grant = [
  { sources = ["127.0.0.2"], up-to = ["dsn.flash", "wps.3"] },
  { users = ["ops@example.mil"], up-to = ["dsn.flash"] },
]
mark = [{ to = ["911", "urn:service:sos"], value = "esnet.1", repair = true }]
pool.trunk.capacity = 1000
"""
GRANTED, PEER, STRANGER = "127.0.0.2", "127.0.0.3", "127.0.0.4"
OPS, CLERK = (f"P-Asserted-Identity: <sip:{user}@example.mil>" for user in ("ops", "clerk"))
REQUIRE = "Require: resource-priority"
EMERGENCY = {"uri": "sip:911@127.0.0.1;user=phone"}
UNTOUCHED = object()

# Source, header lines, other parts of the request, and the Resource-Priority that leaves.
FORWARDED = {
    "no header": (STRANGER, [REQUIRE], {}, UNTOUCHED),
    "granted": (GRANTED, ["Resource-Priority: dsn.flash, wps.3"], {}, UNTOUCHED),
    "odd spelling": (
        GRANTED,
        ["resource-PRIORITY :\tDSN.Flash,\r\n other.X", "Resource-Priority: wps.4"],
        {},
        UNTOUCHED,
    ),
    "asserted": (PEER, ["Resource-Priority: dsn.flash", OPS], {}, UNTOUCHED),
    "not understood": (STRANGER, ["Resource-Priority: Other.HIGH"], {}, UNTOUCHED),
    "other bytes": (GRANTED, ["Subject: \xff\xfe", "Resource-Priority: dsn.flash"], {}, UNTOUCHED),
    "text in the body": (
        STRANGER,
        ["Content-Type: text/plain"],
        {"body": b"Resource-Priority: dsn.flash\r\n\r\n"},
        UNTOUCHED,
    ),
    "a MESSAGE": (GRANTED, ["Resource-Priority: dsn.routine"], {"method": "MESSAGE"}, UNTOUCHED),
    "marked": (STRANGER, [], {"uri": "urn:service:sos"}, "esnet.1"),
    "repaired": (STRANGER, ["Resource-Priority: esnet.999"], EMERGENCY, "esnet.1"),
    "repaired among others": (
        STRANGER,
        ["Resource-Priority: Other.X,\r\n dsn.flash", "Subject: kept", "Resource-Priority: ?", REQUIRE],
        EMERGENCY | {"body": b"v=0\r\n"},
        "Other.X, esnet.1",
    ),
    "a BYE": (STRANGER, ["Resource-Priority: dsn.flash"], {"method": "BYE"}, None),
}

REFUSED = {
    "bad syntax": (GRANTED, ["Resource-Priority: flash"], "400 Bad Request"),
    "empty": (GRANTED, ["Resource-Priority:"], "400 Bad Request"),
    "namespace twice": (GRANTED, ["Resource-Priority: dsn.flash", "Resource-Priority: dsn.routine"], "400 Bad Request"),
    "too many": (GRANTED, ["Resource-Priority: " + ",".join(f"n{n}.1" for n in range(65))], "400 Bad Request"),
    "not understood": (GRANTED, ["Resource-Priority: ets.0", REQUIRE], "417 Unknown Resource-Priority"),
    "too high": (PEER, ["Resource-Priority: dsn.flash-override", OPS], "403 Forbidden"),
    "one of two": (PEER, ["Resource-Priority: dsn.flash, wps.4", OPS], "403 Forbidden"),
    "someone else": (PEER, ["Resource-Priority: dsn.routine", CLERK], "403 Forbidden"),
    "untrusted assertion": (STRANGER, ["Resource-Priority: dsn.flash", OPS], "407 Proxy Authentication Required"),
}


@pytest.fixture(scope="module")
def server(host, hop):
    with host(POLICY, hop.port) as server:
        yield server


@pytest.fixture(params=["udp", "tcp"])
def transport(request):
    return request.param


def without_routing(server, message):
    """A proxy changes these lines of its own accord. Envoy changes none."""
    own = () if server.name == "envoy" else ("Via:", "Record-Route:", "Max-Forwards:")
    return message.start, [line for line in message.lines if not line.startswith(own)], message.body


@pytest.mark.parametrize("case", FORWARDED)
def test_the_next_hop_gets_these_bytes(server, hop, phone_at, transport, case):
    source, lines, parts, leaves = FORWARDED[case]
    call = Call(phone_at(server, transport, source), hop, headers=lines, **parts).send()
    expected = call.request
    if leaves is not UNTOUCHED:
        for line in lines:
            expected = expected.replace(f"{line}\r\n".encode(), b"") if line.startswith("Resource-P") else expected
        added = f"Resource-Priority: {leaves}\r\n" if leaves else ""
        expected = expected.replace(b"\r\n\r\n", f"\r\n{added}\r\n".encode(), 1)
    arrived = call.arrival()
    assert without_routing(server, arrived) == without_routing(server, Message(expected))
    arrived.answer(486)
    assert call.response().status == 486


@pytest.mark.parametrize("case", REFUSED)
def test_the_caller_gets_this_reply_and_the_next_hop_nothing(server, hop, phone_at, transport, case):
    source, lines, status = REFUSED[case]
    phone = phone_at(server, transport, source)
    call = Call(phone, hop, headers=lines).send()
    reply = call.response()
    if server.name == "envoy" and status.startswith("407"):
        status = "403 Forbidden"
    assert reply.start == f"SIP/2.0 {status}"
    assert ";tag=" in reply.get("To")
    assert bool(reply.get("Proxy-Authenticate")) == status.startswith("407")
    assert reply.get("Warning").startswith("399 rph") == status.startswith("400")
    accepted = reply.get("Accept-Resource-Priority")
    assert accepted.startswith("esnet.4, esnet.3") and accepted.endswith("wps.4") if "417" in status else not accepted

    # What is sent after the request and its ACK arrives after them, if they do.
    Call(phone, hop, method="MESSAGE").send().arrival().answer(200)
    assert [it.start for it in hop.poll() if it.get("Call-ID") == call.id] == []


def test_a_long_list_is_left_out_only_over_udp(server, hop, phone_at, transport):
    call = Call(phone_at(server, transport), hop, "ets.0", [REQUIRE])
    call.to = f'"{"x" * 900}" {call.to}'
    call.request = call.write("INVITE", call.headers)
    reply = call.send().response()
    assert (reply.status, bool(reply.get("Accept-Resource-Priority"))) == (417, transport == "tcp")
