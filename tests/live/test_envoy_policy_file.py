"""Envoy watches the file that `policy-file` names."""

import contextlib
import os
import shutil

import pytest

from testbed.process import wait_for
from testbed.servers import Envoy, InlineEnvoy, ServerError
from testbed.sip import Call

START = 'version = 1\norder = ["dsn"]\non.unauthorized = "downgrade"\n'
LOW, HIGH = "dsn.priority", "dsn.flash"


def policy(top, more=""):
    """Its start alone is a valid policy too, which grants nothing."""
    return f'{START}{more}\ngrant = [{{ anyone = true, up-to = ["{top}"] }}]\n'


@pytest.fixture(scope="module")
def running(hop):
    with Envoy(policy(LOW), hop.port) as server:
        yield server


@pytest.fixture
def server(running):
    running.reload(policy(LOW))
    return running


@pytest.fixture
def granted(hop, phone_at):
    """Gives what a claim of dsn.flash becomes, on one TCP connection and one UDP session of each server."""
    phones = {}

    def send(server, callee="callee"):
        if server not in phones:
            phones[server] = [phone_at(server, transport) for transport in ("tcp", "udp")]
        calls = [Call(phone, hop, HIGH, uri=f"sip:{callee}@127.0.0.1").send() for phone in phones[server]]
        return {call.arrival().get("Resource-Priority") for call in calls}

    return send


def reloads(server):
    return [server.counters()[name] for name in ("reloads", "reload_errors")]


def logged(server, text):
    return wait_for(lambda: server.process.log().count(text), text)


def watchers(server):
    threads = [path for folder in server.process.members() for path in folder.glob("task/*/comm")]
    names = []
    for path in threads:
        # A thread may end between the listing and the read.
        with contextlib.suppress(FileNotFoundError, ProcessLookupError):
            names.append(path.read_text())
    return names.count("rph-watch\n")


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_a_new_policy_applies_to_a_call_in_progress_and_cuts_nothing_off(server, phone_at, hop, transport):
    phone = phone_at(server, transport)
    answered, ringing = Call(phone, hop, HIGH).connect(), Call(phone, hop, HIGH).send().ring()
    assert ringing.invite.get("Resource-Priority") == LOW
    server.reload(policy(HIGH))
    # The answer takes the upstream connection or session that the INVITE had.
    ringing.answer()
    answered.send_within("INVITE", [f"Resource-Priority: {HIGH}"])
    assert answered.arrival().get("Resource-Priority") == HIGH
    answered.hang_up()
    assert phone.closed_connections == 0


def test_both_filters_share_a_thread_an_image_and_a_log_line(hop, granted, spoilt):
    with Envoy(policy(LOW), hop.port, component=spoilt / "faulty.wasm") as server:
        for top in [HIGH, LOW, HIGH]:
            server.reload(policy(top))
            assert [granted(server, callee) for callee in ("sound", "trap", "sound")] == [{top}, {""}, {top}]
        assert (watchers(server), len(server.process.images()), reloads(server)) == (1, 1, [6, 0])
        assert logged(server, f'event=reload generation=3 file="{server.policy_file}"') == 1


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda path: path.write_text(policy("dsn.flsh")), "did you mean `dsn.flash`?"),
        (lambda path: path.write_text(""), "`version`"),
        (lambda path: path.write_text('policy-file = "other.toml"'), "stands alone in Envoy's `filter_config`"),
        (lambda path: path.unlink(), "No such file"),
        (lambda path: path.unlink() or os.mkfifo(path), "not a regular file"),
    ],
    ids=["invalid", "empty", "naming another", "missing", "a pipe"],
)
def test_a_bad_file_keeps_the_old_policy_and_is_logged_and_counted_once(server, granted, spoil, cause):
    (good, bad), start = reloads(server), len(server.process.log())
    with pytest.raises(ServerError), server.change_of_policy():
        spoil(server.policy_file)
    assert granted(server) == {LOW}
    server.reload(policy(HIGH))
    assert (granted(server), reloads(server)) == ({HIGH}, [good + 2, bad + 2])
    wait_for(lambda: cause in server.process.log()[start:], cause)
    assert server.process.log()[start:].count("the old one stays") == 1


def test_a_file_that_is_briefly_missing_empty_or_half_there_is_not_noticed(server, granted):
    good, bad = reloads(server)
    with server.change_of_policy():
        server.policy_file.unlink()
        for text in ["", START, policy(HIGH)]:
            assert granted(server) == {LOW}
            server.policy_file.write_text(text)
    assert (granted(server), reloads(server)) == ({HIGH}, [good + 2, bad])


def test_a_valid_half_is_not_loaded_however_long_its_writer_takes(server, granted):
    with server.policy_file.open("w") as file:
        with pytest.raises(ServerError), server.change_of_policy():
            print(START, end="", file=file, flush=True)
        assert (granted(server), bool(logged(server, "is still open for writing"))) == ({LOW}, True)
        with server.change_of_policy():
            file.write(policy(HIGH).removeprefix(START))
            file.close()
    assert granted(server) == {HIGH}


def test_the_links_of_a_kubernetes_volume_are_followed(server, granted):
    def project(version, top):
        (server.folder / version).mkdir()
        (server.folder / version / "policy.toml").write_text(policy(top).ljust(500))
        # Neither the size nor the time tells the versions apart.
        os.utime(server.folder / version / "policy.toml", (0, 0))
        (server.folder / "..data_tmp").symlink_to(version)
        (server.folder / "..data_tmp").replace(server.folder / "..data")

    with server.change_of_policy():
        project("..1", HIGH)
        (server.folder / "link").symlink_to("..data/policy.toml")
        (server.folder / "link").replace(server.policy_file)
    assert granted(server) == {HIGH}
    for old, new, top in [("..1", "..2", LOW), ("..2", "..3", HIGH)]:
        with server.change_of_policy():
            project(new, top)
            shutil.rmtree(server.folder / old)
        assert granted(server) == {top}


def test_new_listeners_join_a_watched_file_and_the_last_ends_the_watch(hop, phone_at):
    def values():
        return Call(phone_at(server, "tcp"), hop, HIGH).send().arrival().get("Resource-Priority")

    with Envoy(policy(LOW), hop.port) as server:
        server.reload(policy(HIGH))
        with pytest.raises(ServerError):
            server.reload("version = 2")
        server.listeners = server.listeners.replace("policy-file =", "policy-file  =")
        server.update_listeners()
        assert (values(), watchers(server)) == (HIGH, 1)
        server.reload(policy(LOW))
        assert values() == LOW

        naming = f'policy-file  = "{server.policy_file}"'
        server.listeners = server.listeners.replace(naming, policy(HIGH).replace("\n", "\n" + " " * 18))
        server.update_listeners()
        wait_for(lambda: watchers(server) == 0, "the thread to end")
        assert values() == HIGH


@pytest.mark.parametrize(
    ("naming", "cause"),
    [('policy-file = "none.toml"', "none.toml: No such file"), ("policy-file = 1", "one path in quotes")],
)
def test_a_listener_without_a_first_policy_is_refused(server, granted, naming, cause):
    sound = server.listeners
    server.listeners = sound.replace(f'policy-file = "{server.policy_file}"', naming)
    with pytest.raises(ServerError):
        server.update_listeners()
    server.listeners = sound
    assert (bool(logged(server, cause)), granted(server)) == (True, {LOW})


@pytest.mark.parametrize("ends", [True, False], ids=["ends", "begins"])
def test_a_dry_run_that_changes_within_a_message_damages_no_stream(server, phone_at, hop, ends):
    policies = [policy(LOW, "dry-run = true"), policy(LOW)]
    server.reload(policies[not ends])
    phone = phone_at(server, "tcp")
    first, split, later = (Call(phone, hop, HIGH, body=b"v=0\r\n") for _ in range(3))
    phone.send(first.request + split.request[:-20])
    invite = first.arrival()
    invite.send_back(invite.response(180) + invite.response(183)[:-20])
    first.response(180)
    server.reload(policies[ends])
    phone.send(split.request[-20:] + later.request)
    invite.send_back(invite.response(183)[-20:])
    assert (split.arrival().raw, first.response(183).raw) == (split.request, invite.response(183))
    assert later.arrival().get("Resource-Priority") == (LOW if ends else HIGH)


def test_a_stream_that_only_a_dry_run_let_pass_is_closed_after_it(server, phone_at, hop):
    server.reload(policy(LOW, "dry-run = true"))
    phone = phone_at(server, "tcp")
    doubtful, hidden = Call(phone, hop), Call(phone, hop, HIGH)
    phone.send(doubtful.request.replace(b"Content-Length: 0\r\n", b""))
    doubtful.arrival()
    server.reload(policy(LOW))
    hidden.send()
    wait_for(lambda: phone.poll() == [] and phone.closed_connections, "the connection to close")
    assert [it for it in hop.poll() if it.get("Call-ID") == hidden.id] == []


def test_a_foreign_component_takes_a_new_policy_too(hop, granted, spoilt):
    with Envoy(policy(LOW), hop.port, component=spoilt / "foreign.wasm") as server:
        assert granted(server) == {LOW}
        server.reload(policy(HIGH))
        assert (granted(server), logged(server, "each_worker_compiles=true")) == ({HIGH}, 1)


def test_a_policy_in_the_configuration_changes_with_the_listeners(hop, phone_at):
    def values():
        calls = [Call(phone_at(server, transport), hop, HIGH).send() for transport in ("tcp", "udp")]
        return {call.arrival().get("Resource-Priority") for call in calls}

    with InlineEnvoy(policy(LOW), hop.port) as server:
        assert (values(), watchers(server)) == ({LOW}, 0)
        server.reload(policy(HIGH))
        with pytest.raises(ServerError):
            server.reload(policy("dsn.flsh"))
        assert (values(), bool(logged(server, "filter_config:"))) == ({HIGH}, True)
