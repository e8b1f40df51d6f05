"""Fetching certificates from a server on loopback, and the requests that wait for them."""

import time
import uuid

import pytest

from testbed import recipes, signed_demo
from testbed.certificate_server import CertificateServer
from testbed.process import free_port, wait_for
from testbed.servers import Kamailio
from testbed.sip import Call, Phone
from testbed.tokens import claims

POLICY = 'log = "all"\n' + recipes.blocks("Verifying", "toml", "signed")[0] + "[pool.trunk]\ncapacity = 999\n"


@pytest.fixture
def fetching(scripted_host, start, authority, repository):
    """With one worker, so that a call which got through shows that no worker waits."""

    def fetching(*changes, policy=POLICY, **parameters):
        usual = {"certificate_hosts": repository.host, "certificate_tls_roots": repository.tls_roots}
        usual |= {"trust": authority.anchors, "certificate_wait": 10000}
        one_worker = ("children=4", "children=1") if scripted_host is Kamailio else ("udp_workers=4", "udp_workers=1")
        return start(scripted_host, policy, recipes.with_parameters(**usual | parameters), one_worker, *changes)

    return fetching


@pytest.fixture
def name():
    return f"{uuid.uuid4().hex}.pem"


@pytest.fixture
def signed(hop, carrier):
    def signed(phone, url, **options):
        return Call(phone, hop, "ets.2", [f"Identity: {carrier.identity(url, claims('ets.2'))}"], **options).send()

    return signed


def has_arrived(call):
    return any(call.owns(it, "INVITE", None) for it in call.hop.poll())


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_one_fetch_serves_all_who_wait_and_later_calls(
    fetching, repository, carrier, name, signed, phone_at, hop, transport
):
    server, url = fetching(), repository.hang(name)
    phone = phone_at(server, transport)
    calls = [signed(phone, url) for _ in range(5)]
    calls[0].send()
    Call(phone, hop).connect().hang_up()
    assert not any(map(has_arrived, calls))
    repository.publish(name, carrier.chain.read_bytes())
    for call in [*calls, signed(phone, url)]:
        assert call.ring().answer().invite.get("Resource-Priority") == "ets.2"
        call.hang_up()
    assert repository.requests.count(f"/{name}") == 1
    counters = server.counters()
    assert (counters["certificates_fetched"], counters["tokens_believed"], counters["certificate_waits"] in (5, 6)) == (
        1,
        6,
        True,
    )


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_call_that_has_waited_leaves_from_its_own_socket_and_harms_no_worker(
    fetching, scripted_host, repository, carrier, signed, phone_at, hop, transport
):
    port, key = free_port(), "listen" if scripted_host is Kamailio else "socket"
    server = fetching((f"{key}=tcp", f"{key}=udp:127.0.0.1:{port}\n{key}=tcp"))
    with Phone(port if transport == "udp" else server.port, transport) as phone:
        for number in range(8):
            url = repository.publish(f"{port}-{number}.pem", carrier.chain.read_bytes())
            waited, plain = signed(phone, url).arrival(), Call(phone, hop).send().arrival()
            assert waited.get("Resource-Priority") == "ets.2"
            assert waited.all("Via")[0].split(";")[0] == plain.all("Via")[0].split(";")[0]
            Call(phone_at(server), hop).connect().hang_up()


def test_a_maintenance_page_does_not_take_a_good_chains_place(
    fetching, authority, repository, carrier, name, signed, phone_at, hop
):
    server, url = fetching(), repository.publish(name, carrier.chain.read_bytes())
    phone, forger = phone_at(server), authority.issue()
    assert server.logged_reason(signed(phone, url).id) == "granted"
    repository.publish(name, b"<html>Back soon</html>")

    # A signature that does not fit may mean a new key, so the chain is fetched again.
    def is_fetched_again():
        Call(phone, hop, "ets.2", [f"Identity: {forger.identity(url, claims('ets.2'))}"]).send().arrival().answer(486)
        time.sleep(0.5)
        return server.counters()["certificate_errors"]

    wait_for(is_fetched_again, "the second fetch")
    assert server.logged_reason(signed(phone, url).id) == "granted"


def test_a_hanging_host_costs_a_call_only_its_priority(fetching, repository, name, signed, phone_at):
    server, url = fetching(certificate_wait=300), repository.hang(name)
    for _ in range(2):
        call = signed(phone_at(server), url)
        assert call.arrival().all("Resource-Priority") == []
        assert server.logged_reason(call.id) == "certificate-unavailable"
    assert server.counters()["certificate_waits"] == 1
    wait_for(lambda: server.counters()["certificate_errors"] == 1, "the fetch to give up")
    assert server.logged_reason(signed(phone_at(server), url).id) == "certificate-unavailable"
    assert repository.requests.count(f"/{name}") == 1


def test_an_emergency_call_does_not_wait(fetching, repository, name, signed, phone_at):
    server = fetching(policy=POLICY + '[[mark]]\nto = ["333"]\ngroups = ["crews"]\nvalue = "esnet.1"\nrepair = true')
    for number, leaves in [("911", "esnet.1"), ("333", "")]:
        call = signed(phone_at(server), repository.hang(name), uri=f"sip:{number}@127.0.0.1")
        assert (call.arrival().get("Resource-Priority"), server.counters()["certificate_waits"]) == (leaves, 0)


def test_nothing_waits_or_changes_in_a_dry_run(fetching, repository, name, signed, phone_at):
    server = fetching(policy="dry-run = true\n" + POLICY)
    call = signed(phone_at(server), repository.hang(name))
    call.arrival().answer(486)
    assert (call.response(486).all("Reason"), server.counters()["certificate_waits"]) == ([], 0)


def test_a_cancel_does_not_overtake_its_invite(fetching, repository, carrier, name, signed, phone_at, hop):
    server, url = fetching(), repository.hang(name)
    call = signed(phone := phone_at(server), url)
    phone.send(call.write("CANCEL"))
    Call(phone, hop).connect().hang_up()
    repository.publish(name, carrier.chain.read_bytes())
    call.response(200, "CANCEL")
    invite = call.arrival()
    invite.answer(180)
    call.arrival("CANCEL").answer(200)
    invite.answer(487)
    call.response(487)
    wait_for(lambda: server.pool()["used"] == 0, "the call's unit to be free")


def test_what_is_not_fetched_or_not_taken(fetching, repository, carrier, name, signed, phone_at, tmp_path):
    server, chain = fetching(), carrier.chain.read_bytes()
    with CertificateServer(tmp_path) as unlisted:
        good = repository.publish(name, chain)
        for url, reason in [
            (unlisted.publish(name, chain), "certificate-not-allowed"),
            (good.replace("https", "http"), "certificate-not-allowed"),
            (good + "?a", "certificate-not-allowed"),
            (repository.redirect(f"moved-{name}", good), "certificate-unavailable"),
            (repository.publish(f"long-{name}", chain + b" " * 70000), "certificate-unavailable"),
            (good + "-absent", "certificate-unavailable"),
            (repository.publish(f"text-{name}", b"<html>"), "certificate-unsupported"),
        ]:
            assert server.logged_reason(signed(phone_at(server), url).id) == reason, url
        assert f'event=certificate url="https://{unlisted.host}/{name}"' in server.process.log()
        assert (unlisted.requests, repository.requests.count(f"/{name}")) == ([], 0)


def test_a_token_that_could_give_nothing_fetches_nothing(fetching, repository, carrier, name, phone_at, hop):
    server, url = fetching(), repository.hang(name)
    for value, age in [("ets.2", 100), ("ets.0", 0)]:
        Call(
            phone_at(server), hop, value, [f"Identity: {carrier.identity(url, claims(value, age=age))}"]
        ).send().arrival()
    assert (server.counters()["certificate_waits"], repository.requests.count(f"/{name}")) == (0, 0)


def test_a_reload_revokes_a_fetched_chain(fetching, authority, repository, carrier, name, signed, phone_at):
    crl, url = authority.crl(), repository.publish(name, carrier.chain.read_bytes())
    server = fetching(crl=crl)
    for revoked, reason in [([], "granted"), ([], "granted"), ([carrier], "certificate-revoked")]:
        crl.write_bytes(authority.crl(*revoked).read_bytes())
        server.reload()
        assert server.logged_reason(signed(phone_at(server), url).id) == reason
        assert revoked or repository.requests.count(f"/{name}") == 1


@pytest.mark.parametrize("scripted_host", [Kamailio])
@pytest.mark.parametrize("module", ["topoh", "tls"])
def test_beside_a_module_that_rewrites_requests_or_has_its_own_openssl(
    fetching, repository, carrier, name, signed, phone_at, module
):
    loading = ('loadmodule "tm.so"', f'loadmodule "{module}.so"\nloadmodule "tm.so"')
    files = f'modparam("tls", "certificate", "{carrier.chain}")\nmodparam("tls", "private_key", "{carrier.key}")'
    changes = [
        loading,
        *([("children=1", "children=1\nenable_tls=yes"), recipes.loading(files)] if module == "tls" else []),
    ]
    server = fetching(*changes)
    call = signed(phone_at(server), repository.publish(name, carrier.chain.read_bytes())).ring().answer()
    assert (call.invite.get("Resource-Priority"), server.counters()["certificate_waits"]) == ("ets.2", 1)
    call.hang_up()


def test_the_demo(scripted_host):
    rows, log = signed_demo.run(scripted_host.name)
    lost = [(f"200 (STIR ;cause={status})", "no priority") for status in (438, 438, 428)]
    assert [row[2:] for row in rows] == [("200", "ets.0"), *lost]
    words = ["event=certificate", 'signer="1234"', "token-bad-signature", "token-replayed", "token-missing"]
    assert [word in line for word, line in zip(words, log, strict=True)] == [True] * 5
