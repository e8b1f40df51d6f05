"""Calls that outlive their server: in the dialog module's database, or on a standby."""

import sqlite3
import time
from contextlib import closing
from pathlib import Path

import pytest

from testbed import LOOPBACK
from testbed.pools import PREEMPTED, expect, policy
from testbed.process import free_port, wait_for
from testbed.servers import Kamailio
from testbed.sip import Call, NextHop
from testbed.store import joining, wait_until_shared

POLICY = policy('capacity = 3, protect = ["esnet"]')
# Twice the seconds after which a server looks for calls to take over.
SWEEPS = 2
DIALOG = 'loadmodule "dialog.so"'
# OpenSIPS takes another server's dialog only on a socket with the same address or tag.
SOCKET = f"socket=udp:{LOOPBACK}:5060"
TAGGED = SOCKET, f"{SOCKET} tag sip"


@pytest.fixture
def database(scripted_host, tmp_path):
    """The change that keeps dialogs in SQLite, with the server's own tables."""
    schemas = [
        Path("/usr/share/kamailio/db_sqlite"),
        scripted_host.program().parent / "../utils/kamctl/db_sqlite",
        scripted_host.program().parent / "scripts/sqlite",
    ]
    folder = next(it for it in reversed(schemas) if it.exists())
    with closing(sqlite3.connect(tmp_path / "dialogs.db")) as tables:
        for name in ("standard", "dialog"):
            tables.executescript((folder / f"{name}-create.sql").read_text())
        tables.execute("PRAGMA journal_mode = WAL")
    lines = ['loadmodule "db_sqlite.so"', DIALOG, f'modparam("dialog", "db_url", "sqlite:///{tmp_path}/dialogs.db")']
    if scripted_host is Kamailio:
        lines.append(
            f'modparam("db_sqlite", "db_set_busy_timeout", "{tmp_path}/dialogs.db=5000")'
            * (Kamailio.version() >= (5, 8))
        )
    return lambda mode=1: (DIALOG, "\n".join([*lines, f'modparam("dialog", "db_mode", {mode})']))


@pytest.fixture
def callers():
    """Where callers are reached, by whichever server."""
    with NextHop() as callers:
        yield callers


@pytest.fixture
def dial(phone_at, hop, callers):
    def dial(server, priority=None):
        phone = phone_at(server)
        phone.address = f"{LOOPBACK}:{callers.port}"
        return Call(phone, hop, priority)

    return dial


@pytest.fixture
def moved(phone_at):
    """A call whose later requests go to another server, as when the two have one name."""

    def moved(call, old, new):
        call.phone, call.route = phone_at(new), [it.replace(f":{old.port}", f":{new.port}") for it in call.route]
        return call

    return moved


@pytest.fixture
def byes(callers):
    def byes(call):
        both = [callers.receive(lambda it: call.owns(it, "BYE", None)), call.arrival("BYE")]
        for bye in both:
            bye.answer(200)
        return [bye.get("Reason") for bye in both]

    return byes


def classes(server):
    return {it["values"]: it["used"] for it in server.pool()["classes"]}


def dialogs(server):
    """How many are answered and acknowledged."""
    listed = server.command("dlg.list") if isinstance(server, Kamailio) else server.command("dlg_list")["Dialogs"]
    return [it["state"] for it in listed].count(4)


@pytest.mark.parametrize("has_store", [False, True], ids=["alone", "with a store"])
@pytest.mark.parametrize(("mode", "ending"), [(1, "kill"), (3, "stop")], ids=["killed", "shut down"])
def test_a_restart_counts_the_calls_again(start, scripted_host, database, store, has_store, mode, ending, dial, byes):
    changes = database(mode), joining(store.url if has_store else "")
    old = start(scripted_host, POLICY, *changes)
    dial(old).connect().hang_up()
    older, newer, emergency = (dial(old, value).connect() for value in ["dsn.routine", "dsn.routine", "esnet.1"])
    wait_for(lambda: dialogs(old) == 3, "the ACKs")
    getattr(old.process, ending)()
    server = start(scripted_host, POLICY, *changes, port=old.port)
    assert dial(server).send().response().status == 488
    wait_for(lambda: classes(server) == {"dsn.routine": 2, "esnet.1": 1}, "each call to count once")
    assert server.counters()["pool_restored"] == 3
    flash = dial(server, "dsn.flash").connect()
    assert byes(newer) == [PREEMPTED] * 2
    for call in (older, emergency, flash):
        call.hang_up()
    expect([server], (0, 0))


@pytest.fixture
def start_on_one_database(start, scripted_host, database, store):
    changes = [database(), joining(store.url), *([] if scripted_host is Kamailio else [TAGGED])]
    return lambda: start(scripted_host, POLICY, *changes)


def test_a_standby_takes_over_from_a_shared_database(start_on_one_database, dial, moved):
    a = start_on_one_database()
    call = dial(a, "dsn.flash").connect()
    a.process.kill()
    b = start_on_one_database()
    wait_for(lambda: b.counters()["pool_restored"] and [it["used"] for it in b.pool()["servers"]] == [1], "a takeover")
    moved(call, a, b).hang_up()
    expect([b], (0, 0))


def test_a_stale_copy_from_a_shared_database_is_never_counted(start_on_one_database, dial, moved):
    a = start_on_one_database()
    first, second = dial(a).connect(), dial(a, "dsn.flash").connect()
    b = start_on_one_database()
    wait_until_shared(a, b)
    time.sleep(SWEEPS)
    moved(first, a, b).hang_up()
    expect([a, b], (1, 0))
    second.hang_up()
    expect([a, b], (0, 0))
    a.process.kill()
    wait_for(lambda: len(b.pool()["servers"]) == 1, "the silence")
    time.sleep(SWEEPS)
    assert b.counters()["pool_restored"] == 0


def replicating(host, place, ports, links):
    """DMQ or clusterer, for one of the servers at `ports`. `links` are ports for clusterer's own traffic."""
    others = [it for it in range(len(ports)) if it != place]
    if host is Kamailio:
        lines = [
            'loadmodule "dmq.so"',
            f'modparam("dmq", "server_address", "sip:{LOOPBACK}:5060")',
            *(f'modparam("dmq", "notification_address", "sip:{LOOPBACK}:{ports[it]}")' for it in others),
            DIALOG,
            'modparam("dialog", "enable_dmq", 1)',
        ]
        handler = '    if ($rm == "KDMQ") {\n        dmq_handle_message();\n        exit;\n    }\n    force_rport();'
        return [(DIALOG, "\n".join(lines)), ("    force_rport();", handler)]
    neighbour = 'modparam("clusterer", "neighbor_node_info", "cluster_id=1, node_id={}, url=bin:{}:{}")'
    lines = [
        'loadmodule "proto_bin.so"\nloadmodule "clusterer.so"\nmodparam("clusterer", "db_mode", 0)',
        f'modparam("clusterer", "my_node_id", {place + 1})\nmodparam("clusterer", "ping_interval", 1)',
        f'modparam("clusterer", "my_node_info", "cluster_id=1, url=bin:{LOOPBACK}:{links[place]}, flags=seed")',
        *(neighbour.format(it + 1, LOOPBACK, links[it]) for it in others),
        DIALOG,
        'modparam("dialog", "dialog_replication_cluster", 1)',
    ]
    return [(DIALOG, "\n".join(lines)), TAGGED, ("udp_workers", f"socket=bin:{LOOPBACK}:{links[place]}\nudp_workers")]


@pytest.fixture
def replicas(start, servers, scripted_host, store, dial):
    """Three servers that all have each other's dialogs."""
    ports, links = ([free_port() for _ in range(3)] for _ in range(2))
    for place, port in enumerate(ports):
        start(scripted_host, POLICY, *replicating(scripted_host, place, ports, links), joining(store.url), port=port)
    wait_until_shared(*servers)

    def are_linked():
        probe = dial(servers[0]).connect()
        counts = [dialogs(it) for it in servers]
        probe.hang_up()
        return min(counts) > 0

    wait_for(are_linked, "replication")
    expect(servers, (0, 0))
    wait_for(lambda: not any(map(dialogs, servers)), "the probes to end")
    return servers


def test_a_bye_through_any_server_frees_the_unit(replicas, dial, moved):
    a, b, _ = replicas
    first, second = dial(a).connect(), dial(a).connect()
    wait_for(lambda: dialogs(b) == 2, "replication")
    moved(first, a, b).hang_up()
    expect(replicas, (1, 0))
    second.hang_up()
    expect(replicas, (0, 0))


def test_one_standby_takes_over_the_calls(replicas, dial, moved, byes):
    a, *standbys = replicas
    routine, first, second = (dial(a, value).connect() for value in ["dsn.routine", "dsn.priority", "esnet.1"])
    wait_for(lambda: all(dialogs(it) == 3 for it in standbys), "replication")
    a.process.kill()
    for server in standbys:
        wait_for(lambda it=server: sorted(part["used"] for part in it.pool()["servers"]) == [0, 3], "the takeover")
    heir, other = sorted(standbys, key=lambda it: -it.pool()["servers"][0]["used"])
    assert classes(heir) == {"dsn.routine": 1, "dsn.priority": 1, "esnet.1": 1}
    flash = dial(other, "dsn.flash").connect()
    assert byes(routine) == [PREEMPTED] * 2
    moved(first, a, other).hang_up()
    moved(second, a, heir).hang_up()
    expect(standbys, (1, 0))
    flash.hang_up()
    expect(standbys, (0, 0))


def test_a_bye_just_after_its_servers_death_frees_the_unit(replicas, dial, moved):
    a, b, c = replicas
    call = dial(a).connect()
    wait_for(lambda: dialogs(b) == 1, "replication")
    a.process.kill()
    moved(call, a, b).hang_up()
    expect([b, c], (0, 0))
