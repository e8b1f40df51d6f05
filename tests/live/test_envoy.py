"""What only Envoy's filters do: frame a stream, and write their own replies."""

import re
import socket

import pytest

from testbed import LOOPBACK
from testbed.process import free_port, wait_for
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


EXT_AUTHZ = """          - name: envoy.filters.network.ext_authz
            typed_config:
              "@type": type.googleapis.com/envoy.extensions.filters.network.ext_authz.v3.ExtAuthz
              stat_prefix: authz
              failure_mode_allow: true
              grpc_service: { envoy_grpc: { cluster_name: authz }, timeout: 60s }
"""
AUTHZ_CLUSTER = """    - name: authz
      http2_protocol_options: {}
      load_assignment:
        cluster_name: authz
        endpoints: [{ lb_endpoints: [{ endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: %d } } } }] }]
"""


@pytest.fixture
def held(hop, phone_at):
    """Gives Envoy, a phone, and a service that never answers. ext_authz holds all bytes until that is closed."""
    proxy, cluster = "          - name: envoy.filters.network.tcp_proxy", "    - name: sip\n"
    with socket.create_server((LOOPBACK, free_port())) as service:
        changes = [(proxy, EXT_AUTHZ + proxy), (cluster, AUTHZ_CLUSTER % service.getsockname()[1] + cluster)]
        with Envoy(POLICY, hop.port, changes) as server:
            yield server, phone_at(server, "tcp"), service


@pytest.mark.parametrize("cut", [-30, -3])
def test_bytes_that_a_later_filter_holds_back_are_judged_once(held, hop, cut):
    server, phone, service = held
    first, second = Call(phone, hop), Call(phone, hop, "dsn.routine", body=b"v=0\r\n")
    refused, last = Call(phone, hop, "dsn.flash"), Call(phone, hop)
    earlier = list(hop.poll())
    phone.send(first.request + second.request[:cut])
    wait_for(lambda: server.counters()["forwarded"], "the first segment to be read")
    phone.send(second.request[cut:] + refused.request)
    assert (refused.response().status, hop.poll()[len(earlier) :]) == (403, [])
    service.close()
    assert (first.arrival().raw, second.arrival().raw) == (first.request, second.request)
    assert last.send().arrival().raw == last.request
    assert (server.counters()["forwarded"], phone.closed_connections) == (3, 0)


@pytest.mark.parametrize("is_still_held", [True, False])
def test_no_claim_hides_behind_bytes_that_were_held_back(held, hop, is_still_held):
    server, phone, service = held
    outer, hidden, last = Call(phone, hop), Call(phone, hop, "dsn.flash"), Call(phone, hop)
    # Its body is its own head again, so that only their place tells new bytes from old.
    head = outer.request.replace(b"Length: 0", b"Length: %d" % (len(outer.request) + 2))
    phone.send(head)
    wait_for(lambda: server.counters()["forwarded"], "the head to be read")
    if not is_still_held:
        service.close()
        wait_for(lambda: hop.poll() is not None and head in hop.streams.values(), "the head to pass")
    phone.send(head + hidden.request)
    assert hidden.response().status == 403
    service.close()
    last.send().arrival()
    assert (outer.arrival().body, [it for it in hop.poll() if it.get("Call-ID") == hidden.id]) == (head, [])
