"""The tokens that a server adds, as independent verifiers read them at the next hop."""

import time

import pytest

from testbed import recipes
from testbed.servers import Kamailio, ServerError
from testbed.sip import Call, NextHop
from testbed.tokens import claims, verified

URL = "https://cr.example.net/signer.pem"
POLICY = """
version = 1
order = ["esnet", "dsn"]
on.unauthorized = "downgrade"
grant = [{ anyone = true, up-to = ["dsn.flash", "esnet.0"] }]
mark = [{ to = ["911"], value = "esnet.1", repair = true }]
egress = [{ name = "gateway", next-hops = ["127.0.0.3"], translate = { "dsn.flash" = "q735.1" } }]
pool.trunk.capacity = 99
"""
SCRIPT = """
    if (is_present_hf("X-Add")) append_hf("Resource-Priority: esnet.4\\r\\n");
    if (is_present_hf("X-Callback")) rph_sign("psap-callback");
    else if (is_present_hf("X-Fork")) t_on_branch("signing");
    else if (!is_present_hf("X-Unsigned")) rph_sign();
    if (is_present_hf("X-Fork")) { %s("sip:a@127.0.0.3:%d"); %s("sip:unsigned@127.0.0.3:%d"); }
    if (is_present_hf("X-Stateless")) { $du = "sip:127.0.0.1:5080"; forward(); exit; }
"""


@pytest.fixture(scope="module")
def gateway():
    with NextHop("127.0.0.3") as gateway:
        yield gateway


@pytest.fixture(scope="module")
def server(scripted_host, hop, gateway, carrier):
    branch = "append_branch" if scripted_host is Kamailio else "append_msg_branch"
    changes = [
        recipes.with_parameters(signing_key=carrier.key, signing_url=URL),
        recipes.on_new_requests(SCRIPT % (2 * (branch, gateway.port))),
        recipes.with_routes(scripted_host, 'branch_route[signing] { if ($rU != "unsigned") rph_sign(); }'),
        *([recipes.loading("corex")] if scripted_host is Kamailio else []),
    ]
    with scripted_host(POLICY, hop.port, changes) as server:
        yield server


def signed_values(carrier, invite):
    return [verified(carrier, it)["rph"]["auth"] for it in invite.all("Identity")]


def test_a_token_names_the_parties_and_is_the_same_in_a_retransmission(server, phone, hop, carrier):
    shaken = "a.b.c;info=<https://cr.example.net/other.pem>;ppt=shaken"
    call = Call(phone, hop, "DSN.Flash", [f"Identity: {shaken}"]).send()
    invite, again = call.arrival(), call.arrival()
    assert (invite.all("Identity")[0], again.raw) == (shaken, invite.raw)
    found = verified(carrier, invite.all("Identity")[1])
    assert found == claims("dsn.flash", iat=pytest.approx(time.time(), abs=60))
    invite.answer(180)
    call.cancel()
    assert call.arrival("CANCEL").all("Identity") in ([], [shaken])
    assert carrier.key.read_text().splitlines()[1] not in server.process.log()


@pytest.mark.parametrize(
    ("claim", "lines", "uri", "signed"),
    [
        ("dsn.flash-override", [], "sip:a@127.0.0.1", [["dsn.flash"]]),
        ("esnet.999, dsn.routine", [], "sip:911@127.0.0.1", [["dsn.routine", "esnet.1"]]),
        ("ets.0, dsn.flash", ["X-Add: 1"], "sip:a@127.0.0.1", [["dsn.flash"]]),
        ("dsn.flash", ["X-Stateless: 1"], "sip:a@127.0.0.1", [["dsn.flash"]]),
        ("ets.0", [], "sip:a@127.0.0.1", []),
        (None, [], "sip:a@127.0.0.1", []),
        ("dsn.flash", ["X-Unsigned: 1"], "sip:a@127.0.0.1", []),
    ],
)
def test_only_what_the_policy_lets_leave_is_signed(server, phone, hop, carrier, claim, lines, uri, signed):
    invite = Call(phone, hop, claim, lines, uri=uri).send().arrival()
    invite.answer(486)
    assert signed_values(carrier, invite) == signed


def test_each_branch_is_signed_for_what_its_peer_gets_and_an_untrue_token_goes(server, phone, hop, gateway, carrier):
    earlier = carrier.identity(URL, claims("dsn.flash"))
    call = Call(phone, hop, "dsn.flash", ["X-Fork: 1", f"Identity: {earlier}"]).send()
    own = call.arrival()
    theirs = [
        gateway.receive(lambda it, user=user: call.owns(it, "INVITE", None) and user in it.start)
        for user in (":a@", ":unsigned@")
    ]
    assert [signed_values(carrier, it) for it in (own, *theirs)] == [[["dsn.flash"]] * 2, [["q735.1"]], []]
    for invite in (own, *theirs):
        invite.answer(486)


@pytest.mark.parametrize(("lines", "sph"), [(["X-Callback: 1"], "psap-callback"), ([], None)])
def test_a_callback_is_vouched_for_only_if_the_script_says_so(server, phone, hop, carrier, lines, sph):
    invite = Call(phone, hop, "esnet.0", ["Priority: psap-callback", *lines]).send().arrival()
    invite.answer(486)
    assert verified(carrier, invite.get("Identity")).get("sph") == sph


BUSY, UNNAMED = "Q.850 ;cause=17", 'STIR ;cause=438 ;text="a, b"'


@pytest.mark.parametrize(
    ("lines", "sent", "heard"),
    [
        ([], ['STIR ;cause=436 ;ppi="..OWN"', BUSY, 'STIR ;ppi="..another"'], [BUSY, 'STIR ;ppi="..another"']),
        ([], [f'{BUSY}, STIR ;cause=436 ;ppi="..OWN"'], [BUSY]),
        ([], [f"STIR;cause=436;ppi=..OWN, {BUSY}"], [BUSY]),
        ([], [UNNAMED], []),
        (["Identity: a.b.c;ppt=shaken"], [UNNAMED], [UNNAMED]),
    ],
)
def test_the_caller_does_not_hear_of_the_servers_own_token(server, phone, hop, lines, sent, heard):
    call = Call(phone, hop, "dsn.flash", lines).send()
    invite = call.arrival()
    signature = invite.all("Identity")[-1].split(";")[0].split(".")[-1]
    invite.answer(486, [f"Reason: {it.replace('OWN', signature)}" for it in sent])
    assert call.response(486).all("Reason") == heard


@pytest.mark.parametrize("again", ["", 't_on_branch("first");'])
def test_a_failover_does_not_inherit_a_branchs_token(scripted_host, start, carrier, phone_at, hop, gateway, again):
    routes = f"""
        branch_route[first] {{ if ($dd == "127.0.0.1") rph_sign(); }}
        failure_route[next] {{ $du = "sip:127.0.0.3:{gateway.port}"; {again} t_relay(); }}
    """
    server = start(
        scripted_host,
        POLICY,
        recipes.with_parameters(signing_key=carrier.key, signing_url=URL),
        recipes.on_new_requests('t_on_branch("first"); t_on_failure("next");'),
        recipes.with_routes(scripted_host, routes),
    )
    call = Call(phone_at(server), hop, "dsn.flash").send()
    (first := call.arrival()).answer(486)
    second = gateway.receive(lambda it: call.owns(it, "INVITE", None))
    assert [signed_values(carrier, it) for it in (first, second)] == [[["dsn.flash"]], []]


def test_a_reload_takes_a_new_key(scripted_host, start, authority, phone_at, hop):
    old, new = authority.issue(), authority.issue()
    key = recipes.with_parameters(signing_key=old.key, signing_url=URL)
    server = start(scripted_host, POLICY, key, recipes.on_new_requests("rph_sign();"))
    old.key.write_bytes(new.key.read_bytes())
    for signer in (old, new):
        assert signed_values(signer, Call(phone_at(server), hop, "dsn.flash").send().arrival()) == [["dsn.flash"]]
        server.reload()


def test_a_wrong_set_up_is_named_at_the_start(scripted_host, start, carrier):
    for parameters, statement, cause in [
        ({}, "rph_sign();", "needs the parameters signing_key and signing_url"),
        ({"signing_key": carrier.key}, "rph_sign();", "`signing_key` needs `signing_url`"),
        ({"signing_key": carrier.chain, "signing_url": URL}, "rph_sign();", "`signing_key`: "),
        ({"signing_key": carrier.key, "signing_url": URL}, 'rph_sign("urgent");', "takes no argument, or"),
    ]:
        with pytest.raises(ServerError, match=cause):
            start(scripted_host, POLICY, recipes.with_parameters(**parameters), recipes.on_new_requests(statement))
