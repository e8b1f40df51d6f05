"""What only Envoy's filters do: frame a stream, and write their own replies."""

import re

import pytest

from testbed.process import wait_for
from testbed.servers import Envoy
from testbed.sip import Call

POLICY = 'version = 1\norder = ["dsn"]\ngrant = [{ anyone = true, up-to = ["dsn.routine"] }]\n'


@pytest.fixture(scope="module")
def server(hop):
    with Envoy(POLICY, hop.port) as server:
        yield server


@pytest.fixture
def phone(phone_at, server):
    return phone_at(server, "tcp")


@pytest.mark.parametrize("size", [1, 7, 100000])
def test_messages_split_anywhere_or_joined(phone, hop, size):
    smuggled = Call(phone, hop, "dsn.flash")
    first, refused, last = (
        Call(phone, hop, value, body=smuggled.request) for value in ["dsn.routine", "dsn.flash", None]
    )
    compact = last.request.replace(b"Content-Length:", b"l :", 1)
    stream = first.request + refused.request + b"\r\n\r\n" + compact
    for start in range(0, len(stream), size):
        phone.send(stream[start : start + size])
    assert (first.arrival().raw, last.arrival().raw) == (first.request, b"\r\n\r\n" + compact)
    assert refused.response().status == 403
    assert [it for it in hop.poll() if it.get("Call-ID") in (refused.id, smuggled.id)] == []


def test_a_refusal_waits_for_the_response_in_flight(phone, hop):
    first, refused, later = Call(phone, hop).send(), Call(phone, hop, "dsn.flash"), Call(phone, hop, method="MESSAGE")
    invite = first.arrival()
    response = invite.response(183).replace(b"Length: 0", b"Length: 6") + b"v=0\r\n!"
    invite.send_back(response[:-3])
    wait_for(lambda: phone.poll() == [] and phone.streams.get(phone.channel), "the start of the response")
    phone.send(refused.request + later.request)
    later.arrival()
    invite.send_back(response[-3:])
    assert (first.response(183).raw, refused.response().status) == (response, 403)


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_the_ack_for_a_refused_reinvite_stays_here(server, phone_at, hop, transport):
    call = Call(phone_at(server, transport), hop).connect()
    call.send_within("INVITE", ["Resource-Priority: dsn.flash"])
    assert call.response().status == 403
    call.hang_up()
    assert [it for it in hop.poll() if it.get("Call-ID") == call.id] == []


@pytest.mark.parametrize(
    "lengths",
    [b"", b"l: 0\r\nContent-Length: 300\r\n", b"l: -1\r\n", b"l: 300\nX: y\r\n", b"l: 0\r\n" + b"X: y\r\n" * 22000],
    ids=["missing", "contradictory", "negative", "mixed line ends", "endless head"],
)
def test_doubtful_framing_closes_the_connection(server, phone, hop, lengths):
    before, sound, doubtful, hidden = (
        server.counters(),
        Call(phone, hop),
        Call(phone, hop),
        Call(phone, hop, "dsn.flash"),
    )
    phone.send(sound.request + doubtful.request.replace(b"Content-Length: 0\r\n", lengths) + hidden.request)
    sound.arrival()
    wait_for(lambda: phone.poll() == [] and phone.closed_connections, "the connection to close")
    assert [it for it in hop.poll() if it.get("Call-ID") in (doubtful.id, hidden.id)] == []
    assert server.counters()["connections_closed"] == before["connections_closed"] + 1


def test_a_sound_response_before_a_doubtful_one_arrives(phone, hop):
    call = Call(phone, hop).send()
    invite = call.arrival()
    invite.send_back(invite.response(200) + invite.response(180).replace(b"Content-Length: 0\r\n", b""))
    assert call.response().status == 200
    wait_for(lambda: phone.poll() == [] and phone.closed_connections, "the connection to close")


def test_without_branches_only_the_ack_of_a_refused_invite_stays_here(phone, hop):
    call = Call(phone, hop).connect()
    for cseq, method, claim in [(2, "INFO", "dsn.flash"), (3, "INVITE", "dsn.flash"), (3, "ACK", ""), (4, "ACK", "")]:
        call.cseq = cseq
        phone.send(re.sub(rb";branch=\S+", b"", call.write(method, [f"Resource-Priority: {claim}"] if claim else [])))
    assert call.arrival("ACK").get("CSeq") == "4 ACK"


def test_a_head_over_the_limit_gets_513(phone, hop):
    assert Call(phone, hop, headers=["X: y"] * 12000).send().response().status == 513


def test_a_large_body_streams_through(phone, hop):
    call = Call(phone, hop, "dsn.routine", body=b"x" * 600_000).send()
    assert call.arrival().raw == call.request


def test_udp_keep_alives_pass_but_a_claim_without_a_start_line_does_not(server, phone_at, hop):
    phone = phone_at(server)
    phone.send(b"junk\r\nResource-Priority: dsn.flash\r\n\r\n")
    phone.send(b"\r\n\r\n")
    hop.receive(lambda it: it.raw == b"\r\n\r\n")
    assert [it for it in hop.poll() if it.start == "junk"] == []
