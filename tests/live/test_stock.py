"""The guides' steps, applied to the scripts that Kamailio and OpenSIPS install."""

import contextlib
import re
import socket
import sqlite3
import time

import pytest

from testbed import LOOPBACK, recipes
from testbed.linphone import Linphone
from testbed.process import wait_for
from testbed.servers import ServerError, guide_blocks
from testbed.sip import Call, NextHop, Phone, encode
from testbed.stock import ADMIT, ENFORCE, INCLUDE, NAME_CALLER, PASSWORD, STOCK, digest, insert

NO_POOL = """
version = 1
order = ["dsn", "ets"]
log = "all"
grant = [
  { users = ["ops@127.0.0.1"], up-to = ["ets.0"] },
  { users = ["caller@127.0.0.1"], up-to = ["dsn.immediate"] },
  { users = ["*@elsewhere.invalid"], up-to = ["dsn.flash"] },
  { sources = ["127.0.0.2"], up-to = ["dsn.flash"] },
]
"""
POLICY = NO_POOL + "pool.trunk.capacity = 1\n"
STRANGER = b"From: <sip:caller@elsewhere.invalid>"
OWN_CHECK = """if (is_method("INVITE")) {
    if (!proxy_authorize("", "subscriber")) { proxy_challenge("", "auth"); exit; }
    consume_credentials();
    rph_authenticated();
}
"""


def credentials(challenge, method, uri, user="caller", password=PASSWORD):
    name = "Proxy-Auth" if challenge.status == 407 else "Auth"
    offer = challenge.get("Proxy-Authenticate") or challenge.get("WWW-Authenticate")
    realm, nonce = (re.search(f'{key}="(.*?)"', offer)[1] for key in ("realm", "nonce"))
    counted = ["00000001", "c", "auth"] if "qop" in offer else []
    response = digest(digest(user, realm, password), nonce, *counted, digest(method, uri))
    line = f'{name}orization: Digest username="{user}", realm="{realm}", nonce="{nonce}", uri="{uri}", response="{response}"'
    return line + (', qop=auth, nc=00000001, cnonce="c"' if counted else "")


def again(call, challenge, headers, **account):
    """Answers a challenge."""
    call.send_within(call.method, [*headers, credentials(challenge, call.method, call.uri, **account)])
    return call


def as_stranger(call):
    call.request = call.request.replace(f"From: <sip:caller@{LOOPBACK}>".encode(), STRANGER)
    return call.send()


def forged(user):
    return f'Proxy-Authorization: Digest username="{user}", realm="elsewhere.invalid", nonce="1", uri="sip:a", response="{"0" * 32}"'


class Network:
    """A stock server, with a callee who has registered."""

    def __init__(self, server, hop, phone_at):
        self.server, self.hop, self.phone, self.gateway = (
            server,
            hop,
            phone_at(server),
            phone_at(server, address="127.0.0.2"),
        )
        with Phone(server.port) as phone:
            registration = Call(phone, hop, method="REGISTER", uri=f"sip:{LOOPBACK}")
            send = phone.send
            phone.send = lambda data: send(
                data.replace(b"sip:caller@", b"sip:callee@").replace(
                    f"@{phone.address}".encode(), f"@{LOOPBACK}:{hop.port}".encode()
                )
            )
            answer = registration.send().response()
            if answer.status == 401:
                answer = again(registration, answer, [], user="callee").response()
            assert answer.status == 200

    def call(self, priority=None, phone=None):
        """Sends an INVITE, and answers the challenge if there is one."""
        call = Call(phone or self.phone, self.hop, priority).send()

        def first():
            call.phone.poll(0.01)
            return [it for it in call.phone.backlog if call.owns(it, "INVITE", *range(100, 700))]

        if wait_for(first, "a response")[0].status == 407:
            again(call, call.response(407), call.headers)
        return call

    def complaints(self):
        return [
            line
            for line in self.server.process.log().splitlines()
            if re.search("(ERROR|WARNING|CRITICAL):( {.*?})? ?rph", line)
        ]


@pytest.fixture
def start(scripted_host, phone_at, request):
    def started(policy=POLICY, *arguments, kind=STOCK[scripted_host.name], **options):
        server = kind(policy, *arguments, **options)
        hop = NextHop()
        request.addfinalizer(lambda: print(server.process.log()[-1500:]) or server.stop() or hop.__exit__())
        return Network(server, hop, phone_at)

    return started


def answer_with_media(invite, hop, media, direction="sendrecv"):
    lines = ["v=0", f"o=- 1 {invite.get('CSeq').split()[0]} IN IP4 {LOOPBACK}", "s=-", f"c=IN IP4 {LOOPBACK}", "t=0 0"]
    lines += [f"m=audio {media.getsockname()[1]} RTP/AVP 0", f"a=rtcp:{media.getsockname()[1]}", f"a={direction}", ""]
    head = invite.response(200, [f"Contact: <sip:callee@{LOOPBACK}:{hop.port}>", "Content-Type: application/sdp"])
    invite.send_back(encode(head.decode().split("\r\n")[:-3], "\r\n".join(lines).encode()))
    hop.receive(lambda it: it.method == "ACK" and it.get("CSeq").split()[0] == invite.get("CSeq").split()[0])


def test_under_overload_a_caller_still_proves_a_priority_and_holds_the_call(start, scripted_host):
    shed, main_route = recipes.blocks("Shedding", "cfg", "congestion")[0], STOCK[scripted_host.name].main_route
    lookup = 'if (is_method("MESSAGE")) { usleep(%s); exit; }' % (
        '"30000"' if scripted_host.name == "kamailio" else 30000
    )
    module = 'loadmodule "cfgutils.so"\n'

    class Overloaded(STOCK[scripted_host.name]):
        def _script(self):
            text = re.sub(r"(?m)^(children|udp_workers)=.*", r"\1=1", insert(super()._script(), main_route, module))
            return re.sub(f"(?m){main_route}", lambda it: f"{it[0]}\n{shed}{lookup}", text)

    network = start(POLICY + recipes.blocks("Shedding", "toml", "congestion")[0], kind=Overloaded)

    def overload():
        return [Call(network.gateway, network.hop, method="MESSAGE").send() for _ in range(40)][-1]

    time.sleep(0.3)
    last = overload()
    call = network.call("dsn.immediate").ring().answer()
    assert (last.response().status, call.invite.get("Resource-Priority")) == (503, "dsn.immediate")
    last = overload()
    call.send_within("INVITE")
    call.arrival()
    assert last.response().status == 503
    assert network.complaints() == []


def test_a_real_phone_registers_waits_holds_resumes_and_is_preempted(start):
    network = start()
    server, hop = network.server, network.hop

    def from_phone(method):
        return hop.receive(lambda it: it.method == method and not it.status and "sip:ops@" in it.get("From"))

    with Linphone(server.port, "ops", PASSWORD) as phone, socket.socket(type=socket.SOCK_DGRAM) as media:
        media.bind((LOOPBACK, 0))
        phone.expect("registered, identity=sip:ops@", asking="status register")
        ordinary = network.call().ring().answer()
        phone.type(f"call sip:callee@{LOOPBACK}?Resource-Priority=ets.0")
        wait_for(lambda: server.pool()["waiting"] == 1, "the phone to wait")
        ordinary.hang_up()
        invite = from_phone("INVITE")
        assert (invite.get("Resource-Priority"), invite.get("Proxy-Authorization")) == ("ets.0", "")
        # Only a challenge can have given it a name.
        assert 'identity="ops@127.0.0.1" claimed="ets.0" action=forward' in server.process.log()
        answer_with_media(invite, hop, media)
        phone.expect("Media streams established")
        for command, offered, answered, shown in [
            ("pause", b"sendonly", "recvonly", "is now paused"),
            ("resume", b"m=audio", "sendrecv", "Media streams established"),
        ]:
            phone.type(command)
            reinvite = from_phone("INVITE")
            assert offered in reinvite.body and ";tag=" in reinvite.get("To")
            answer_with_media(reinvite, hop, media, answered)
            phone.expect(shown)
        assert server.pool()["used"] == 1
        flash = network.call("dsn.flash", network.gateway).ring().answer()
        bye = from_phone("BYE")
        bye.answer(200)
        assert bye.get("Reason").startswith("preemption")
        phone.expect("ended")
        flash.hang_up()
    wait_for(lambda: server.pool()["used"] == 0, "the pool to be empty")
    assert network.complaints() == []


@pytest.mark.parametrize("has_pool", [True, False])
@pytest.mark.parametrize("has_subscribers", [True, False])
def test_the_steps_work_with_or_without_subscribers_and_a_pool(start, has_subscribers, has_pool):
    steps = [INCLUDE, ENFORCE, NAME_CALLER, *[ADMIT] * has_pool]
    network = start(POLICY if has_pool else NO_POOL, steps, has_subscribers=has_subscribers)
    assert network.call("dsn.flash").response().status == 403
    assert as_stranger(Call(network.phone, network.hop, "dsn.flash", [forged("caller")])).response().status == 403
    call = network.call("dsn.priority", network.phone if has_subscribers else network.gateway).ring().answer()
    assert call.invite.get("Resource-Priority") == "dsn.priority"
    # No grant covers this address or an unknown caller, so only the dialog can.
    call.phone = network.phone
    call.send_within("INVITE", ["Resource-Priority: dsn.priority"])
    assert call.ring().answer().invite.get("Resource-Priority") == "dsn.priority"
    second = network.call()
    assert second.response().status == 488 if has_pool else second.arrival()
    assert network.complaints() == []


def test_a_reinvite_may_raise_its_value_as_far_as_it_is_granted(start):
    network = start()
    call = network.call("dsn.priority").ring().answer()

    def claim(value, **account):
        header = [f"Resource-Priority: {value}"]
        call.send_within("INVITE", header)
        return again(call, call.response(407), header, **account)

    assert claim("dsn.immediate", password="wrong").response().status == 407
    assert claim("dsn.flash").response().status == 403
    raised = claim("dsn.immediate").arrival()
    assert (raised.get("Resource-Priority"), raised.get("Proxy-Authorization")) == ("dsn.immediate", "")
    assert network.complaints() == []


def test_unchecked_credentials_before_the_right_ones_name_nobody(start):
    network = start()
    call = Call(network.phone, network.hop, "dsn.flash").send()
    status = again(call, call.response(407), [*call.headers, forged("ops")]).response().status
    names = set(re.findall('identity="(.+?)" claimed', network.server.process.log().replace('identity=""', "")))
    # Once its script has read all the headers, OpenSIPS finds only the first credentials.
    assert (status, names) == ((403, {"caller@127.0.0.1"}) if network.server.name == "kamailio" else (407, set()))


def test_a_user_name_with_another_domain_names_nobody(start):
    network = start(
        changes=[
            (
                "include_file",
                'modparam("auth_db", "calculate_ha1", 1)\nmodparam("auth_db", "password_column", "password")\ninclude_file',
            )
        ]
    )
    call = Call(network.phone, network.hop, "dsn.priority").send()
    assert again(call, call.response(407), call.headers, user="caller@elsewhere.invalid").response().status == 407


@pytest.mark.parametrize("dry_run", [False, True])
def test_no_reinvite_of_an_unknown_call_passes_a_full_pool(start, dry_run):
    network = start(has_subscribers=False)
    victim = network.call().ring().answer()
    network.call("dsn.flash", network.gateway).ring().answer()
    victim.answer_byes()
    network.server.reload(f"dry-run = {str(dry_run).lower()}\n{POLICY}")
    for _ in "preempted", "made up":
        victim.send_within("INVITE")
        assert victim.arrival() if dry_run else victim.response().status == 481
        victim.id += "-other"
    assert network.server.counters()["rejected"] == 2
    assert 'status=481 reason="unknown-call"' in network.server.process.log()


def test_a_queued_call_keeps_the_stock_routes(start):
    network = start(POLICY.replace('"dsn.immediate"', '"ets.0"'))
    first, waiter = network.call().ring().answer(), network.call("ets.1")
    waiter.response(182)
    first.hang_up()
    waiter.ring().answer().hang_up()
    wait_for(
        lambda: re.search(
            f"ACC: transaction answered.*method=INVITE.*call_id={waiter.id}", network.server.process.log()
        ),
        "its record",
    )


def for_new_calls_alone(scripted_host):
    route, anchor = (
        ("route(RPH);", 'remove_hf("Route");')
        if scripted_host.name == "kamailio"
        else ("route(rph);", 'do_accounting("log");')
    )
    return (anchor, route + anchor)


def test_a_check_of_new_calls_alone_is_reported(scripted_host, start):
    network = start(NO_POOL, [INCLUDE, NAME_CALLER], [for_new_calls_alone(scripted_host)])
    call = network.call("dsn.priority").ring().answer()
    for headers in ["Resource-Priority: dsn.flash"], ["Supported: resource-priority"], ["Resource-Priority: dsn.flash"]:
        call.send_within("INVITE", headers)
        call.ring().answer()
    # An ACK is relayed without a transaction.
    call.phone.send(call.write("ACK", ["Resource-Priority: dsn.flash"], "-late"))
    call.arrival("ACK")
    assert network.server.counters()["unjudged"] == 3
    (line,) = network.complaints()
    assert f'event=mistake mistake="unjudged" call_id="{call.id}" method="INVITE" fix="run rph' in line


def test_an_unchecked_reinvite_that_could_pass_a_pool_is_reported(scripted_host, start):
    network = start(POLICY, [INCLUDE, ADMIT], [for_new_calls_alone(scripted_host)], has_subscribers=False)
    victim = network.call().ring().answer()
    network.call("dsn.flash", network.gateway).ring().answer()
    victim.answer_byes()
    assert network.complaints() == []
    victim.send_within("INVITE")
    victim.arrival()
    assert ['mistake="unjudged"' in line for line in network.complaints()] == [True]


def test_a_name_from_unchecked_credentials_is_reported(start):
    network = start(
        changes=[("\nroute(", '\nif (is_present_hf("Proxy-Authorization")) rph_authenticated("$au@$ar");\nroute(')]
    )
    network.call("dsn.priority").ring().answer().hang_up()
    if network.server.name == "kamailio":
        assert network.complaints() == []
    as_stranger(Call(network.phone, network.hop, "dsn.flash", [forged("anyone")])).arrival()
    (line,) = network.complaints()
    assert 'mistake="unchecked-credentials"' in line


@pytest.mark.parametrize("names_caller", [True, False])
def test_a_script_that_takes_each_nonce_once(scripted_host, start, names_caller):
    if scripted_host.name == "kamailio":
        change = ("include_file", 'modparam("auth", "one_time_nonce", 1)\ninclude_file')
    elif names_caller:
        change = ('do_accounting("log");', OWN_CHECK)
    else:
        pytest.skip("OpenSIPS takes a nonce twice for as long as its first nonces last")
    network = start(POLICY, [INCLUDE, ENFORCE, ADMIT, *[NAME_CALLER] * names_caller], [change])
    call = network.call("dsn.priority")
    if names_caller:
        assert call.arrival().get("Resource-Priority") == "dsn.priority" and network.complaints() == []
    else:
        assert call.response().status == 407
        assert 'mistake="credentials-ignored"' in network.complaints()[0]


@pytest.mark.parametrize(
    ("policy", "steps", "warning"),
    [
        (NO_POOL, [INCLUDE], r"nothing runs route\[rph\], so no priority is checked: add route\(rph\);"),
        (POLICY, [INCLUDE, ENFORCE], r"the policy has a pool, but nothing calls rph_admit\(\)"),
        (
            POLICY.replace("trunk", "other"),
            [INCLUDE, ENFORCE, ADMIT],
            r'rph_admit\("trunk"\) limits no call: add \[pool.trunk\]',
        ),
    ],
)
def test_a_missing_step_is_named_at_start_up(start, policy, steps, warning):
    (line,) = start(policy, steps).complaints()
    assert re.search(warning, line, re.IGNORECASE)


def test_a_file_included_too_early_says_where_it_belongs(start):
    with pytest.raises(ServerError, match="include it after all your loadmodule lines"):
        start(POLICY, [ENFORCE], [('loadmodule "tm.so"', 'include_file "/etc/rph/rph.cfg"\nloadmodule "tm.so"')])


def test_subscribers_that_the_file_does_not_use_are_named(start):
    modules = "".join(f'loadmodule "{name}.so"\n' for name in ("db_sqlite", "auth", "auth_db"))
    late = f'rph.cfg"\n{modules}modparam("auth_db", "db_url", "sqlite:////etc/rph/subscribers.db")\n'
    (line,) = start(changes=[('rph.cfg"\n', late)], has_subscribers=False).complaints()
    assert "rph.cfg asks nobody for a password" in line


def test_admitting_before_the_route_is_reported(scripted_host, start):
    _, _, enforce, _, admit, *_ = guide_blocks(scripted_host.name)
    network = start(changes=[(enforce + admit, admit + enforce)], has_subscribers=False)
    network.call().arrival()
    (line,) = network.complaints()
    assert 'mistake="admitted-unjudged"' in line


def test_a_call_that_is_relayed_despite_its_pool_is_reported(scripted_host, start):
    network = start(changes=[(guide_blocks(scripted_host.name)[4], 'rph_admit("trunk");\n')], has_subscribers=False)
    network.call().ring().answer()
    refused = network.call()
    assert refused.response().status == 488
    refused.arrival()
    assert ['mistake="pool-ignored"' in line for line in network.complaints()] == [True]


def test_a_script_that_makes_its_own_dialogs(scripted_host, start):
    making = "dlg_manage();" if scripted_host.name == "kamailio" else "create_dialog();"
    enforce = guide_blocks(scripted_host.name)[2]
    changes = [
        ("include_file", 'loadmodule "dialog.so"\ninclude_file'),
        (enforce, f'if (is_method("INVITE")) {making}\n{enforce}'),
    ]
    network = start(changes=changes, has_subscribers=False)
    for _ in range(2):
        network.call().ring().answer().hang_up()
        wait_for(lambda: network.server.pool()["used"] == 0, "the pool to be empty")
    assert network.complaints() == []


@pytest.mark.parametrize("uri", ["urn:service:sos", f"sip:911@{LOOPBACK}"])
def test_the_line_for_emergency_calls(scripted_host, start, hop, uri):
    line = guide_blocks(scripted_host.name)[-1].replace("192.0.2.10", f"{LOOPBACK}:{hop.port}")
    anchor = "\troute(AUTH);" if scripted_host.name == "kamailio" else '\tif ( !(is_method("REGISTER")'
    network = start(None, changes=[(anchor, line + anchor)])
    call = Call(network.phone, hop, "esnet.999", uri=uri).connect()
    assert (call.invite.get("Resource-Priority"), network.server.pool()["used"]) == ("esnet.1, dsn.routine", 1)
    call.hang_up()


def test_a_subscriber_cannot_log_in_under_a_foreign_domain(scripted_host, start):
    plain = 'modparam("auth_db", "calculate_ha1", 1)\nmodparam("auth_db", "password_column", "password")\n'
    check = 'if (is_method("INVITE")) { if (!%s("$fd", "subscriber")) { proxy_challenge("$fd", %s); exit; } rph_authenticated(); }'
    check %= ("proxy_authenticate", '"0"') if scripted_host.name == "kamailio" else ("proxy_authorize", '"auth"')
    network = start(changes=[("include_file", plain + "include_file"), ("\nroute(", f"\n{check}\nroute(")])
    send = network.phone.send
    network.phone.send = lambda data: send(data.replace(f"From: <sip:caller@{LOOPBACK}>".encode(), STRANGER))
    assert network.call("dsn.flash").response().status == 403


def test_the_recipe_for_subscribers_works_in_the_stock_script(scripted_host, phone_at, cleanup):
    section = "Subscribers from a database"
    parameter, route = recipes.blocks(section, "cfg")

    class WithLevels(STOCK[scripted_host.name]):
        def _script(self):
            text = super()._script().replace('modparam("auth_db", "load_credentials", "")', parameter)
            included = self.folder / "rph.cfg"
            included.write_text(re.sub("# .* call rph_fact.*", "route(subscriber);", included.read_text()))
            with contextlib.closing(sqlite3.connect(self.folder / "subscribers.db")) as database:
                database.executescript("ALTER TABLE subscriber ADD priority_level VARCHAR(64) DEFAULT 'wps.3';")
                database.executescript(
                    "ALTER TABLE subscriber ADD priority_groups VARCHAR(64) DEFAULT 'duty-officers';"
                )
            text = text.replace("rph_authenticated();", "rph_authenticated(); route(subscriber);")
            own = "".join(recipes.blocks(section, scripted_host.name)) + 'if ($rU =~ "^[*]272") strip(4);\n'
            return insert(text, r"^\t(# dispatch destinations to PSTN|if \(!lookup\(.*method-filtering)", own) + route

    policy = recipes.policy(section) + "[pool.trunk]\ncapacity = 9"
    network = Network(cleanup.enter_context(WithLevels(policy)), cleanup.enter_context(NextHop()), phone_at)
    assert network.call("wps.3").arrival().get("Resource-Priority") == "wps.3"
    assert network.call("wps.2").response().status == 403
    call = Call(network.phone, network.hop, uri=f"sip:*272callee@{LOOPBACK}").send()
    again(call, call.response(407), []).ring().answer()
    assert call.invite.get("Resource-Priority") == "wps.3"
    header = ["Resource-Priority: dsn.flash"]
    call.send_within("INVITE", header)
    assert again(call, call.response(407), header).arrival().get("Resource-Priority") == "dsn.flash"
