"""Whatever a server's own parser takes for a priority or an identity, rph reads the same way or refuses."""

import itertools
import urllib.parse

import pytest

from testbed.servers import Kamailio
from testbed.sip import Call

POLICY = """
version = 1
order = ["dsn"]
trusted-peers = ["127.0.0.1"]
on = { unauthenticated = "unauthorized", unauthorized = "strip", malformed = "strip" }
grant = [{ users = ["ops@example.mil"], up-to = ["dsn.flash"] }]
pool.trunk.capacity = 1
"""
BREAKS = ["\r\n", "\n", "\r", "\n\r", "\r\r\n", "\r\n ", "\r\n\t", "\r\n\r\n", "\n\n", "\r\n\n", "\n\r\n", "\r\n \r\n", "\r\n\0", "\0\r\n", "\r\n\x0b", "\r\n\r"]  # fmt: skip
NAMES = ["Resource-Priority:", "rESOURCE-pRIORITY \t:", "Resource-Priority\r\n :", "Resource-Priority\0:", "Resource-Priority\r:", "Resource-Priority:\r\n", "Resource-Priority:\n", "Resource-Priority::", "Resource-Priority x:"]  # fmt: skip
IDENTITIES = [
    "<sip:ops@example.mil>",
    "sip:ops@EXAMPLE.mil",
    '"x" <sips:ops@example.mil:5061;transport=tls>',
    "<sip:%6fps@example.mil>",
    '"<sip:ops@example.mil>" <sip:x@example.net>',
    '"\\" <sip:ops@example.mil>" <sip:x@example.net>',
    '"x\\\\" <sip:x@example.net>;p="<sip:ops@example.mil>"',
    '"x, <sip:ops@example.mil>',
    "sip:ops@example.mil <sip:x@example.net>",
    "<sip:x@example.net> <sip:ops@example.mil>",
    "<sip:x@example.net>;p=<sip:ops@example.mil>",
    "<sip:x@example.net;user=ops@example.mil>",
    "<sip:x@example.net?to=sip:ops@example.mil>",
    "<sip:ops@example.mil@example.net>",
    "<sip:ops@example.mil;@example.net>",
    "<sip:ops@example.mil?@example.net>",
    "<sip:ops%40example.mil>",
    "<sip:ops;x@example.mil>",
    "<sip:x:ops@example.mil>",
    "<sip:ops\0@example.mil>",
    "<sip:ops@example.mil\0.example.net>",
    "<sip:ops@example.mil.example.net>",
    "<tel:1;phone-context=ops@example.mil>",
]
# For a request to "look", the server only says what its own parser sees.
LOOK = r"""    force_rport();
    if ($rU == "look") {
        $var(seen) = 0;
        if (is_present_hf("Resource-Priority")) $var(seen) = 1;
        append_to_reply("X-Seen: $var(seen)\r\n");
        if (is_present_hf("P-Asserted-Identity")) append_to_reply("X-Caller: $(ai{uri.user})@$(ai{uri.host})\r\n");
        sl_send_reply(200, "OK");
        exit;
    }
    if (!rph_enforce()) exit;
    $du = "sip:127.0.0.1:5080";
    forward();
    exit;
"""


@pytest.fixture(scope="module")
def server(scripted_host, hop):
    look = LOOK.replace("(200,", '("200",') if scripted_host is Kamailio else LOOK
    # One worker, so that messages are handled in the order in which they were sent.
    workers = "children=" if scripted_host is Kamailio else "udp_workers="
    with scripted_host(POLICY, hop.port, [("    force_rport();", look), (f"{workers}4", f"{workers}1")]) as server:
        yield server


def relayed(phone, hop, data):
    """What the next hop gets, if the server takes the message at all."""
    phone.send(data)
    Call(phone, hop, method="MESSAGE").send().arrival()
    found, hop.backlog = hop.backlog, []
    return found[0].raw if found else None


def looked_at(phone, hop, data):
    phone.send(data.replace(b"sip:callee@", b"sip:look@", 1))
    Call(phone, hop, method="MESSAGE", uri="sip:look@127.0.0.1").send().response()
    found, phone.backlog = phone.backlog, []
    return next((it for it in found if it.status == 200), None)


def test_no_priority_that_the_server_can_see_gets_through(phone, hop):
    seen = survivors = 0
    for before, name, after, first in itertools.product(BREAKS, NAMES, ["\r\n", "\n", "\r"], [False, True]):
        claim = f"{before}{name} dsn.flash{after}".encode("latin-1")
        request = Call(phone, hop, method="MESSAGE").request
        data = request.replace(b"\r\n", claim, 1) if first else request[:-4] + claim + b"X: y\r\n\r\n"
        view = looked_at(phone, hop, data)
        seen += bool(view and view.get("X-Seen") == "1")
        if leaving := relayed(phone, hop, data):
            # As a second server of the same kind would see it, without the first one's Via.
            again = looked_at(
                phone,
                hop,
                b"\r\n".join(
                    it for it in leaving.split(b"\r\n") if b"z9hG4bK" not in it or phone.address.encode() in it
                ),
            )
            assert not again or again.get("X-Seen") == "0", (data, leaving)
            survivors += bool(again)
    assert min(seen, survivors) > 20, "the variations must be ones that the server takes"


def test_no_identity_is_believed_that_the_server_reads_as_another(phone, hop):
    believed = []
    for identity in IDENTITIES:
        data = Call(phone, hop, "dsn.flash", [f"P-Asserted-Identity: {identity}"], method="MESSAGE").request
        if b"dsn.flash" in (relayed(phone, hop, data) or b""):
            believed.append(identity)
            assert urllib.parse.unquote(looked_at(phone, hop, data).get("X-Caller")).lower() == "ops@example.mil"
    assert believed == IDENTITIES[:4]
