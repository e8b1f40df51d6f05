"""Verifying tokens in every server, with certificates from a folder."""

import time

import pytest

from testbed import recipes
from testbed.pki import Authority
from testbed.servers import Envoy, InlineEnvoy, Kamailio, ServerError
from testbed.sip import Call
from testbed.tokens import SIGNERS, claims

POLICY = 'log = "all"\n' + recipes.blocks("Verifying", "toml", "signed")[0] + "[pool.trunk]\ncapacity = 999\n"
REFUSING = POLICY.replace("on.unauthorized", 'on.bad-token = "reject"\non.unauthorized')
CALLBACK = "Priority: psap-callback"


def url(name):
    return f"https://cr.example.net/{name}.pem"


def trusting(host, **files):
    if host is not Envoy:
        return recipes.with_parameters(**files)
    line = 'policy-file = "/etc/rph/policy.toml"'
    return line, ("\n" + " " * 18).join([line, *(f'{name} = "{path}"' for name, path in files.items())])


@pytest.fixture(scope="module")
def signers(authority, carrier, tmp_path_factory):
    return {
        "carrier": carrier,
        "psap": authority.issue("567J"),
        "revoked": authority.issue("1234"),
        "expired": authority.issue("1234", not_after=time.time() - 9),
        "stranger": Authority(tmp_path_factory.mktemp("other")).issue("1234"),
    }


@pytest.fixture(scope="module")
def files(authority, signers, tmp_path_factory):
    folder = tmp_path_factory.mktemp("certificates")
    for name, signer in signers.items():
        (folder / f"{name}.pem").write_bytes(signer.chain.read_bytes())
    return {"trust": authority.anchors, "crl": authority.crl(signers["revoked"]), "certificates": folder}


@pytest.fixture(scope="module")
def server(host, hop, files):
    showing = recipes.on_new_requests('if ($rph(signer) != %s) append_hf("X-Signer: $rph(signer)\\r\\n");')
    showing = showing[0], showing[1] % ("$null" if host is Kamailio else "NULL")
    with host(POLICY, hop.port, [trusting(host, **files), *([] if host is Envoy else [showing])]) as server:
        yield server


@pytest.fixture
def token(signers):
    def token(*values, by="carrier", at=None, header=None, **others):
        return "Identity: " + signers[by].identity(url(at or by), claims(*values or ["ets.2"], **others), header)

    return token


def place(server, call):
    """The INVITE at the next hop, the response at the caller, and the logged reason."""
    invite = call.send().arrival()
    invite.answer(486)
    return invite, call.response(486), server.logged_reason(call.id)


@pytest.mark.parametrize("program", SIGNERS)
def test_another_programs_token_is_believed(server, phone, hop, carrier, program):
    before, identity = server.counters(), SIGNERS[program](carrier, url("carrier"), claims("ets.2", "wps.1"))
    invite, response, reason = place(server, Call(phone, hop, "wps.1, ETS.2", [f"Identity: {identity}"]))
    assert (invite.get("Resource-Priority"), invite.get("Identity"), reason) == ("wps.1, ETS.2", identity, "granted")
    assert (response.all("Reason"), invite.get("X-Signer")) == ([], "" if isinstance(server, Envoy) else "1234")
    assert server.counters()["tokens_believed"] == before["tokens_believed"] + 1


FAULTS = [
    ({"header": {"alg": "none"}}, "token-unsupported", 438),
    ({"header": {"x5u": url("psap")}}, "token-malformed", 438),
    ({"by": "stranger", "at": "carrier"}, "token-bad-signature", 438),
    ({"by": "stranger"}, "certificate-untrusted", 437),
    ({"by": "psap"}, "token-wrong-signer", 437),
    ({"by": "revoked"}, "certificate-revoked", 437),
    ({"by": "expired"}, "certificate-expired", 437),
    ({"at": "unheard-of"}, "certificate-unavailable", 436),
    ({"orig": {"tn": "12025550100"}}, "token-wrong-caller", 438),
    ({"dest": {"uri": ["sip:other@127.0.0.1"]}}, "token-wrong-callee", 438),
    ({"rph": {"auth": ["ets.1"]}}, "token-wrong-values", 438),
    ({"sph": "psap-callback"}, "token-wrong-sph", 438),
    ({"age": 100}, "token-stale", 403),
    ({"age": -100}, "token-from-future", 403),
]


@pytest.mark.parametrize(("fault", "code", "status"), FAULTS, ids=[it[1] for it in FAULTS])
def test_a_failing_token_leaves_an_ordinary_call(server, phone, hop, token, fault, code, status):
    invite, response, reason = place(server, Call(phone, hop, "ets.2", [token(**fault)]))
    assert (invite.all("Resource-Priority"), invite.all("X-Signer"), reason) == ([], [], code)
    assert len(invite.all("Identity")) == (code in ("token-wrong-values",))
    told = [] if isinstance(server, Envoy) else [f"STIR ;cause={status}"]
    assert [it.split(" ;text")[0] for it in response.all("Reason")] == told


def test_by_choice_it_is_refused_but_never_an_emergency_call(host, start, files, phone_at, hop, token):
    phone = phone_at(start(host, REFUSING, trusting(host, **files)))
    for fault, _, status in FAULTS:
        assert Call(phone, hop, "ets.2", [token(**fault)]).send().response().status == status
        emergency = Call(phone, hop, "ets.2", [token(**fault)], uri="sip:911@127.0.0.1").send()
        assert emergency.arrival().get("Resource-Priority") == "esnet.1"
    assert Call(phone, hop, "ets.2").send().response().start == "SIP/2.0 428 Use Identity Header"


def test_several_identity_headers(server, phone, hop, token):
    shaken, forged, good = token(header={"ppt": "shaken"}), token("wps.1", by="stranger", at="carrier"), token()
    invite, response, _ = place(server, Call(phone, hop, "ets.2, wps.1", [shaken, forged, "y" + good[8:]]))
    assert (invite.get("Resource-Priority"), invite.all("Identity"), invite.get("y")) == (
        "ets.2",
        [shaken[10:]],
        good[10:],
    )
    if not isinstance(server, Envoy):
        signature = forged.split(";")[0].split(".")[-1]
        assert response.all("Reason") == [f'STIR ;cause=438 ;text="Invalid Identity Header" ;ppi="..{signature}"']


def test_a_signer_that_a_worker_has_just_believed_does_not_vouch_for_a_forgery(server, phone_at, hop, token):
    phone = phone_at(server, "tcp")
    for _ in range(6):
        assert place(server, Call(phone, hop, "ets.2", [token()]))[2] == "granted"
        invite, _, reason = place(server, Call(phone, hop, "ets.2", [token(by="stranger", at="carrier")]))
        assert (invite.all("Resource-Priority"), reason) == ([], "token-bad-signature")


def test_only_three_signatures_of_a_request_are_checked(server, phone, hop, token):
    for forgeries, leaves in [(2, "ets.2"), (3, "")]:
        lines = [*(token(by="stranger", at="carrier") for _ in range(forgeries)), token()]
        assert place(server, Call(phone, hop, "ets.2", lines))[0].get("Resource-Priority") == leaves


def test_a_token_serves_its_own_call_again_but_no_other(server, phone, hop, token):
    line = token()
    first = Call(phone, hop, "ets.2", [line])
    # A fork or a spiral has another branch, and a retry another CSeq too.
    for cseq, branch in [(1, ""), (1, "-fork"), (2, "")]:
        first.cseq = cseq
        phone.send(first.write("INVITE", first.headers, branch))
        invite = hop.receive(
            lambda it, end=f"{first.id}-{cseq}{branch}": any(
                end in via.split("z9hG4bK")[-1].split(";") for via in it.all("Via")
            )
        )
        assert invite.get("Resource-Priority") == "ets.2"
        invite.answer(100)
    invite, _, reason = place(server, Call(phone, hop, "ets.2", [line]))
    assert (invite.all("Resource-Priority"), reason) == ([], "token-replayed")


def test_a_callback_is_believed_by_its_signature(server, phone, hop, token):
    for lines, leaves in [
        ([token("esnet.0", by="psap", sph="psap-callback")], "esnet.0"),
        ([token("esnet.0", by="psap")], ""),
        ([], ""),
    ]:
        assert place(server, Call(phone, hop, "esnet.0", [CALLBACK, *lines]))[0].get("Resource-Priority") == leaves


def test_a_signed_call_keeps_its_value_without_further_tokens(scripted_host, start, files, phone_at, hop, token):
    server = start(scripted_host, POLICY, trusting(scripted_host, **files))
    call = Call(phone_at(server), hop, "ets.2", [token()]).connect()
    call.send_within("UPDATE", ["Resource-Priority: ets.2"])
    assert call.arrival("UPDATE").get("Resource-Priority") == "ets.2"
    assert server.pool()["classes"] == [{"values": "ets.2", "used": 1, "waiting": 0}]


def test_the_files_reload_with_the_policy_and_a_bad_one_changes_nothing(
    host, start, authority, carrier, files, phone_at, hop, token
):
    crl = authority.crl()
    server = start(host, POLICY, trusting(host, **{**files, "crl": crl}))
    phone = phone_at(server)
    crl.write_text("half a file")
    with pytest.raises(ServerError, match="`crl`"):
        server.reload()
    assert place(server, Call(phone, hop, "ets.2", [token()]))[2] == "granted"
    crl.write_bytes(authority.crl(carrier).read_bytes())
    server.reload()
    assert place(server, Call(phone, hop, "ets.2", [token()]))[2] == "certificate-revoked"


def test_a_server_that_cannot_verify_does_not_start(scripted_host, start, files):
    with pytest.raises(ServerError, match="`signed-by`, which cannot be enforced here: set `trust`"):
        start(scripted_host, POLICY)
    with pytest.raises(ServerError, match="`trust` needs a source of certificates"):
        start(scripted_host, POLICY, trusting(scripted_host, trust=files["trust"]))


def test_nor_does_it_take_such_a_policy_later(host, start):
    for kind in {host, InlineEnvoy if host is Envoy else host}:
        server = start(kind, 'version = 1\norder = ["ets"]')
        with pytest.raises(ServerError, match="set `trust`"):
            server.reload(POLICY)
