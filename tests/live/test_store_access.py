"""Passwords, TLS and Cluster, and what a wrong setting gets."""

import subprocess

import pytest

from testbed import LOOPBACK, ROOT
from testbed.pools import PREEMPTED, policy
from testbed.process import free_port, wait_for
from testbed.servers import Kamailio, ServerError
from testbed.sip import Call
from testbed.store import Redis, joining, wait_until_shared

POLICY = policy("capacity = 1")


@pytest.fixture
def check_sharing(start, scripted_host, phone_at, hop):
    def check(url):
        a, b = (start(scripted_host, POLICY, joining(url)) for _ in range(2))
        wait_until_shared(a, b)
        victim, flash = Call(phone_at(a), hop).connect(), Call(phone_at(b), hop, "dsn.flash").connect()
        assert victim.answer_byes() == [PREEMPTED] * 2
        flash.hang_up()

    return check


def cause(server):
    return wait_for(lambda: server.process.log().partition("state=down cause=")[2], "the cause").splitlines()[0]


def test_the_manuals_user_has_enough_rights(check_sharing, cleanup, tmp_path):
    (user,) = (it for it in (ROOT / "docs/cluster.md").read_text().splitlines() if it.startswith("user rph "))
    store = cleanup.enter_context(Redis("user default off", user))
    (tmp_path / "password").write_bytes(b"\xef\xbb\xbfchange-me\r\n")
    check_sharing(store.url.replace("//", "//rph@") + f"/2?password-file={tmp_path}/password")


@pytest.mark.parametrize(("setting", "word"), [("requirepass other", "WRONGPASS"), ('rename-command AUTH ""', "AUTH")])
def test_a_password_is_never_logged(start, scripted_host, setting, word):
    with Redis(setting) as store:
        verbose = ("debug=1", "debug=3") if scripted_host is Kamailio else ("udp_workers", "log_level=4\nudp_workers")
        server = start(scripted_host, POLICY, joining(store.url.replace("//", f"//:{'hunter2' * 20}@")), verbose)
        assert word in cause(server) and "hunter2" not in server.process.log()


def test_tls_checks_both_ends(check_sharing, start, scripted_host, cleanup, tmp_path):
    for name in ("ca", "other", "store", "client"):
        command = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name}"
        command += f" -keyout {name}.key -out {name}.pem"
        if name in ("store", "client"):
            command += (
                f" -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{LOOPBACK}"
            )
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    port, files = free_port(), {"cert": "store.pem", "key": "store.key", "ca-cert": "ca.pem"}
    cleanup.enter_context(Redis(f"tls-port {port}", *(f"tls-{it}-file {tmp_path}/{files[it]}" for it in files)))
    url = (
        f"rediss://{LOOPBACK}:{port}?cert-file={tmp_path}/client.pem&key-file={tmp_path}/client.key&ca-file={tmp_path}"
    )
    check_sharing(f"{url}/ca.pem")
    assert "certificate" in cause(start(scripted_host, POLICY, joining(f"{url}/other.pem")))


def test_a_cluster_has_the_pool_in_one_slot(check_sharing, cleanup, rph):
    buses = [free_port(), free_port()]
    nodes = [cleanup.enter_context(Redis("cluster-enabled yes", f"cluster-port {bus}")) for bus in buses]
    slot = int(nodes[0].command("CLUSTER", "KEYSLOT", "trunk"))
    nodes[0].command("CLUSTER", "ADDSLOTSRANGE", 0, slot - 1, slot + 1, 16383)
    nodes[1].command("CLUSTER", "ADDSLOTS", slot)
    nodes[0].command("CLUSTER", "MEET", LOOPBACK, nodes[1].port, buses[1])
    wait_for(lambda: all("cluster_state:ok" in it.command("CLUSTER", "INFO") for it in nodes), "the Cluster")
    check_sharing(nodes[0].url)
    assert nodes[1].command("KEYS", "*") == "rph:1:pool:{trunk}"
    assert "trunk" in rph("pools", "--store", nodes[0].url)


def test_what_is_garbled_in_the_store_stops_no_call(start, scripted_host, store, phone_at, hop):
    server, key = start(scripted_host, POLICY, joining(store.url)), "rph:1:pool:{trunk}"
    wait_until_shared(server)
    for garbage in [
        ("HSET", key, "stamp", "x", "server odd", "q 1 {]", "server bare", "?", "letter odd", "", "later", "kind"),
        ("SET", key, "not a hash"),
    ]:
        store.command(*garbage)
        Call(phone_at(server), hop).connect().hang_up()
    assert "WRONGTYPE" in server.process.log()


@pytest.mark.parametrize(
    ("url", "parameters", "complaint"),
    [
        ("reddis://:hunter2@127.0.0.1", {}, "the store's URL must begin with redis://"),
        ("redis://127.0.0.1:1", {"store_servers": 0}, "store_servers is a number of servers"),
        ("", {"server_name": "a;b"}, "a server's name has 1 to 64 letters"),
    ],
)
def test_a_wrong_setting_stops_the_start(start, scripted_host, url, parameters, complaint):
    with pytest.raises(ServerError, match=complaint) as refusal:
        start(scripted_host, POLICY, joining(url, **parameters))
    assert "hunter2" not in str(refusal.value)


def test_an_older_component_serves_a_pool_but_refuses_a_store(start, scripted_host, spoilt, phone_at, hop):
    older = spoilt / "unsharing.wasm"
    with pytest.raises(ServerError, match="this component cannot share a pool"):
        start(scripted_host, POLICY, joining("redis://127.0.0.1:1"), component=older)
    server = start(scripted_host, POLICY, component=older)
    victim, flash = Call(phone_at(server), hop).connect(), Call(phone_at(server), hop, "dsn.flash").connect()
    assert victim.answer_byes() == [PREEMPTED] * 2
    flash.hang_up()
