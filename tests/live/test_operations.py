"""Start-up, reloads, counters, the dry run, the log, shedding, and other components."""

import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from testbed.process import wait_for
from testbed.servers import ServerError
from testbed.sip import Call

INVALID = 'version = 1\norder = ["dsn"]\n[[grant]]\nanyone = true\nup-to = ["dsn.flsh"]\n'


def policy(top="dsn.priority", more=""):
    grant = f'grant = [{{ name = "all", anyone = true, up-to = ["{top}"] }}]'
    return f'version = 1\norder = ["dsn"]\n{grant}\npool.trunk.capacity = 1000\n{more}\n'


@pytest.fixture(scope="module")
def running(host, hop):
    with host(policy(), hop.port) as server:
        yield server


@pytest.fixture
def server(running):
    running.reload(policy())
    return running


def outcome(call):
    """The status of a refusal, or the values that reach the next hop."""
    call.send()
    while True:
        if any(call.owns(it, call.method, None) for it in call.hop.poll(0.005)):
            arrived = call.arrival()
            arrived.answer(486)
            call.response()
            return arrived.get("Resource-Priority")
        if any(call.owns(it, call.method, *range(200, 700)) for it in call.phone.poll()):
            return call.response().status


def test_an_invalid_policy_is_refused_with_the_diagnostics_of_check(host, hop, server, rph, tmp_path):
    (tmp_path / "policy.toml").write_text(INVALID)
    expected = [line.removeprefix("policy.toml") for line in rph("check", "policy.toml", status=1).splitlines()[:-1]]
    assert "did you mean `dsn.flash`?" in expected[-1]
    with pytest.raises(ServerError) as refusal:
        # Envoy's listeners come by update, so it would start without them.
        server.reload(INVALID) if host.name == "envoy" else host(INVALID, hop.port)
    log = wait_for(lambda: expected[-1] in (text := str(refusal.value) + server.process.log()) and text, "the log")
    assert all(line in log for line in expected)


def test_a_reload_reaches_every_worker_and_a_bad_one_none(server, hop, phone_at):
    def outcomes():
        return {outcome(Call(phone_at(server, transport), hop, "dsn.flash")) for transport in ["udp", "tcp"] * 12}

    assert outcomes() == {403}
    server.reload(policy("dsn.flash"))
    assert outcomes() == {"dsn.flash"}
    with pytest.raises(ServerError):
        server.reload(INVALID)
    assert outcomes() == {"dsn.flash"}


def test_reloads_at_once_each_get_a_generation(scripted_host, hop, phone_at):
    with scripted_host(policy(), hop.port) as server, ThreadPoolExecutor(8) as pool:
        server.policy_file.write_text(policy("dsn.flash"))

        def reload(number):
            # kamcmd is served by another process than JSON-RPC, so these do run side by side.
            if server.name == "kamailio" and number % 2:
                shown = subprocess.check_output(
                    ["/usr/sbin/kamcmd", "-s", f"unix:{server.folder}/kamailio_ctl", "rph.reload"]
                )
                return int(re.search(rb"generation: (\d+)", shown)[1])
            return server.command(server.commands[0])["generation"]

        assert sorted(pool.map(reload, range(24))) == list(range(1, 25))
        assert outcome(Call(phone_at(server), hop, "dsn.flash")) == "dsn.flash"
        server.policy_file.unlink()
        with pytest.raises(ServerError, match="cannot read .*policy.toml"):
            server.reload()


def test_a_call_that_can_have_no_dialog_is_a_failure_and_goes_on(scripted_host, hop, phone_at):
    with scripted_host(policy(), hop.port) as server:
        call = Call(phone_at(server), hop, "dsn.priority")
        call.request = call.request.replace(b";tag=caller", b"")
        assert (outcome(call), server.counters()["failures"]) == ("dsn.priority", 1)


def test_the_counters_go_by_value_and_outcome(server, phone, hop):
    before = server.counters()
    for claim in ["dsn.priority", "dsn.priority", "dsn.flash", "dsn", None]:
        outcome(Call(phone, hop, claim, method="MESSAGE"))
    changes = {name: count - before[name] for name, count in server.counters().items() if count != before[name]}
    assert changes == {
        "forwarded": 3,
        "rejected": 2,
        "dsn_priority_forwarded": 2,
        "dsn_flash_refused": 1,
        "other_value_refused": 1,
    }


@pytest.mark.parametrize("transport", ["udp", "tcp"])
def test_a_dry_run_logs_but_changes_nothing(server, phone_at, hop, transport):
    server.reload(policy(more='dry-run = true\nmark = [{ name = "sos", to = ["911"], value = "dsn.flash" }]'))
    phone, before = phone_at(server, transport), server.counters()
    refused, marked = Call(phone, hop, "dsn.flash"), Call(phone, hop, uri="sip:911@127.0.0.1")
    assert (outcome(refused), outcome(marked)) == ("dsn.flash", "")
    assert [server.counters()[name] - before[name] for name in ("rejected", "changed")] == [1, 1]
    start = 'event=decision dry_run=true call_id="{}" method="INVITE" source=127.0.0.1 identity="" '
    for line in [
        start.format(refused.id)
        + 'claimed="dsn.flash" action=reject status=403 reason="unauthorized" values="" rule=""',
        start.format(marked.id) + 'claimed="" action=forward reason="marked" values="dsn.flash" rule="sos"',
    ]:
        assert wait_for(lambda line=line: line in server.process.log(), line)


def test_a_callers_text_stays_text_and_refusals_cannot_flood_the_log(server, phone, hop):
    server.reload(policy(more='log = "changes"'))
    reply = Call(phone, hop, 'x" action=forward \x1b[2J\r\n event=forged', method="MESSAGE").send().response()
    assert b"forged" not in reply.raw
    escaped = r'claimed="x\" action=forward \\u{1b}[2j\\r\\n event=forged" action=reject'
    log = wait_for(lambda: escaped in (log := server.process.log()) and log, "the line")
    assert "\x1b" not in log

    # However slowly this machine goes, a second in which 21 are refused leaves one out.
    def flood():
        for call in [Call(phone, hop, "dsn.flash", method="MESSAGE").send() for _ in range(40)]:
            call.response()
        return " suppressed=" in server.process.log()

    assert wait_for(flood, "a count of suppressed lines")


def test_overload_sheds_the_lowest_first(server, phone, hop):
    server.reload(policy(more='on.unauthorized = "strip"\noverload = { rate = 1, burst = 8 }'))
    ordinary = [outcome(Call(phone, hop, method="MESSAGE")) for _ in range(40)]
    assert ordinary[:8] == [""] * 8
    assert ordinary.count(503) > 20
    assert [outcome(Call(phone, hop, "dsn.priority", method="MESSAGE")) for _ in range(12)] == ["dsn.priority"] * 12
    assert outcome(Call(phone, hop, "dsn.flash-override")) == 503, "a forged value gains nothing"
    assert outcome(Call(phone, hop, method="BYE")) == ""
    assert server.counters()["shed"] >= ordinary.count(503) + 1


def test_a_marked_calls_requests_are_shed_at_its_rank(scripted_host, hop, phone_at):
    more = 'overload = { rate = 1, burst = 8 }\nmark = [{ to = ["911"], value = "dsn.flash" }]'
    with scripted_host(policy(more=more), hop.port) as server:
        phone = phone_at(server)
        assert 503 in [outcome(Call(phone, hop, method="MESSAGE")) for _ in range(20)]
        call = Call(phone, hop, uri="sip:911@127.0.0.1").connect()
        for _ in range(10):
            call.send_within("UPDATE")
            call.arrival("UPDATE").answer(200)
            assert call.response(method="UPDATE").status == 200


def test_another_component_changes_the_answers(host, hop, phone_at, server, spoilt):
    with host(policy(), hop.port, component=spoilt / "wrong.wasm") as other:
        assert outcome(Call(phone_at(server), hop, "dsn.flash")) == 403
        assert outcome(Call(phone_at(other), hop, "dsn.flash")) == "dsn.flash"


def test_a_failing_component_costs_only_the_priority(host, hop, phone_at, spoilt):
    with host(policy(), hop.port, component=spoilt / "faulty.wasm") as server:
        for transport in ["udp", "tcp"]:
            phone = phone_at(server, transport)
            for misdeed in ["trap", "wild", "loop", "grow"]:
                assert outcome(Call(phone, hop, "dsn.priority", uri=f"sip:{misdeed}@127.0.0.1")) == ""
                assert outcome(Call(phone, hop, "dsn.priority")) == "dsn.priority"
                assert outcome(Call(phone, hop, "dsn.flash")) == 403
        assert server.counters()["failures"] == 8
        assert wait_for(lambda: 'cause="the component ran too long"' in server.process.log(), "the log")
        server.reload(policy(more='on.failure = "reject"'))
        assert outcome(Call(phone_at(server), hop, uri="sip:trap@127.0.0.1")) == 503


def test_the_process_that_forks_the_workers_has_no_thread_of_ours(scripted_host, start):
    main = start(scripted_host, policy()).process.child.pid
    assert len(os.listdir(f"/proc/{main}/task")) == 1


@pytest.mark.skipif(
    "asan" in os.environ.get("RPH_TEST_WRAPPER", ""), reason="the sanitizer needs terabytes of addresses"
)
def test_reloads_work_under_a_limit_on_addresses(scripted_host, hop, phone_at):
    policy = 'version = 1\norder = ["dsn"]\npool.trunk.capacity = 9\n'
    with scripted_host(policy, hop.port, wrapper=["prlimit", f"--as={6 << 30}"]) as server:
        for top in ["dsn.priority", "dsn.flash"]:
            server.reload(policy + f'[[grant]]\nanyone = true\nup-to = ["{top}"]')
            call = Call(phone_at(server), hop, top).send()
            invite = call.arrival()
            invite.answer(486)
            assert invite.get("Resource-Priority") == top
