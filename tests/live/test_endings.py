"""A call that rph ends: its BYEs, its records, and the route that is told of it."""

import os
import re

import pytest

from testbed.process import wait_for
from testbed.servers import Kamailio
from testbed.sip import Call

POLICY = """
version = 1
order = ["dsn", "ets"]
log = "changes"
grant = [{ anyone = true, up-to = ["dsn.flash", "ets.0"] }]
pool.trunk = { capacity = 1, max-wait = 0.3 }
"""
SHOWN = "$rm $ci $ft $tt $rph(value) $rph(rank) $rph(reason)"
KAMAILIO = [
    (
        'loadmodule "rph.so"',
        """loadmodule "xlog.so"
        loadmodule "acc.so"
        modparam("acc", "log_level", 1)
        modparam("acc", "cdr_enable", 1)
        modparam("acc", "cdr_extra", "call=$ci;account=$dlg_var(account)")
        loadmodule "rph.so\"""",
    ),
    (
        '    if (rph_admit("trunk")) t_relay();\n}\n',
        f"""
        $avp(account) = $hdr(X-Account);
        $dlg_var(account) = $hdr(X-Account);
        if (rph_admit("trunk")) {{
            append_hf("X-Seen: $rph(value) $avp(account) $dlg_var(account)\\r\\n");
            t_relay();
        }}
    }}
    event_route[rph:ended] {{
        $avp(account) = "spoilt";
        xlog("L_NOTICE", "ended: {SHOWN} $dlg_var(account)\\n");
        acc_log_request("200 $rph(reason)");
    }}
    event_route[dialog:end] {{ xlog("L_NOTICE", "dialog end: $dlg(callid) $rph(value)\\n"); }}
    """,
    ),
]
OPENSIPS = [
    ('loadmodule "rph.so"', 'loadmodule "acc.so"\nloadmodule "rph.so"'),
    (
        '    async(rph_admit("trunk"), admitted);\n}\n',
        f"""
        $avp(account) = $hdr(X-Account);
        $dlg_val(account) = $hdr(X-Account);
        do_accounting("log", "cdr");
        async(rph_admit("trunk"), admitted);
    }}
    route[rph_ended] {{
        $avp(account) = "spoilt";
        xlog("L_NOTICE", "ended: {SHOWN} $dlg_val(account)\\n");
        acc_log_request("200 $rph(reason)");
    }}
    """,
    ),
    ("route[admitted] {", 'route[admitted] {\nappend_hf("X-Seen: $rph(value) $avp(account) $dlg_val(account)\\r\\n");'),
]


@pytest.fixture(scope="module")
def server(scripted_host, hop):
    with scripted_host(POLICY, hop.port, KAMAILIO if scripted_host is Kamailio else OPENSIPS) as server:
        yield server
        # OpenSIPS's acc complains of any call whose BYE it meets before it is done with the 200.
        assert re.findall(".*(?:ERROR(?!:acc:acc_onreply: cannot register)|CRITICAL).*", server.process.log()) == []


def logged(server, start, call):
    """The one line about a call that holds `start`, from there on."""
    pattern = f"{start}.*{call.id}.*"
    [line] = wait_for(lambda: re.findall(pattern, server.process.log()), pattern)
    return line


def test_an_answered_victim_is_billed_with_its_own_values(server, phone, hop):
    victim = Call(phone, hop, "dsn.routine", ["X-Account: victim"]).connect()
    flash = Call(phone, hop, "dsn.flash", ["X-Account: flash"]).connect()
    victim.answer_byes()
    assert flash.invite.get("X-Seen") == "dsn.flash flash flash"
    assert (
        logged(server, "ended: BYE", victim) == f"ended: BYE {victim.id} caller callee dsn.routine 6 preempted victim"
    )
    assert "reason=preempted" in logged(server, "ACC: request accounted", victim)
    line = logged(server, "event=pool", victim)
    assert re.fullmatch(
        f'event=pool pool="trunk" call_id="{victim.id}" for_call_id="{flash.id}" call=\\d+ reason="preempted"', line
    )
    if isinstance(server, Kamailio):
        assert logged(server, "duration=", victim).endswith("account=victim")
        assert logged(server, "dialog end: ", victim).endswith(" dsn.routine")
    else:
        assert "duration=" in logged(server, "ACC: call ended", victim)
    flash.hang_up()
    assert f"ended: BYE {flash.id}" not in server.process.log()


def test_the_script_is_told_of_a_ringing_victim(server, phone, hop):
    victim = Call(phone, hop, headers=["X-Account: victim"]).send().ring()
    flash = Call(phone, hop, "dsn.flash", ["X-Account: flash"]).connect()
    victim.arrival("CANCEL").answer(200)
    victim.invite.answer(487)
    assert (victim.response().status, flash.invite.get("X-Seen")) == (488, "dsn.flash flash flash")
    assert logged(server, "ended: CANCEL", victim).endswith("caller <null> <null> 0 preempted victim")
    assert " status=488 " in logged(server, "event=pool", victim)
    flash.hang_up()


def test_the_script_is_told_of_a_wait_that_runs_out(server, phone, hop):
    talking, waiter = Call(phone, hop, headers=["X-Account: a"]).connect(), Call(phone, hop, "ets.0", ["X-Account: b"])
    assert waiter.send().response().status == 408
    assert logged(server, "ended: CANCEL", waiter).endswith("caller <null> ets.0 5 waited-too-long b")
    assert re.search(f'call_id="{waiter.id}" call=\\d+ status=408 reason="waited-too-long"', server.process.log())
    talking.hang_up()


@pytest.fixture
def one_core():
    """The server inherits it."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    yield
    os.sched_setaffinity(0, cores)


def test_both_legs_get_their_bye_however_quickly_one_answers(scripted_host, one_core, hop, phone_at):
    with scripted_host(POLICY.replace('log = "changes"', ""), hop.port) as server:
        phone = phone_at(server)
        for _ in range(2000):
            victim, flash = Call(phone, hop).connect(), Call(phone, hop, "dsn.flash").send()
            phone.receive(lambda it, victim=victim: victim.owns(it, "BYE", None)).answer(200)
            victim.arrival("BYE").answer(200)
            flash.arrival().answer(486)
            flash.response()
            phone.backlog.clear()
            hop.backlog.clear()
        assert [server.counters()[name] for name in ("pool_preempted", "failures")] == [2000, 0]
        wait_for(lambda: server.pool()["used"] == 0, "an empty pool")


def test_a_preemption_that_meets_the_answer_ends_both_legs(scripted_host, hop, phone_at):
    with scripted_host(POLICY.replace('log = "changes"', ""), hop.port) as server:
        phone = phone_at(server)
        for turn in range(300):
            victim, flash = Call(phone, hop).send().ring(), Call(phone, hop, "dsn.flash")
            steps = [
                flash.send,
                lambda victim=victim: victim.invite.answer(200, [f"Contact: <sip:b@127.0.0.1:{hop.port}>"]),
            ]
            for step in steps[:: 1 if turn % 2 else -1]:
                step()
            # A BYE that came before the 200 would find no call to end.
            first = phone.receive(
                lambda it, victim=victim: victim.owns(it, "INVITE", 200) or victim.owns(it, "BYE", None)
            )
            assert first.status == 200
            victim.answer_byes()
            flash.arrival().answer(486)
            flash.response()
            phone.backlog.clear()
            hop.backlog.clear()
        assert server.counters()["failures"] == 0


@pytest.mark.parametrize("statement", ["launch(usleep(1000));", "async(usleep(1000), later);"])
def test_opensips_ended_route_may_use_async_functions(opensips, hop, phone_at, statement):
    routes = f'route[rph_ended] {{ {statement} }}\nroute[later] {{ xlog("later\\n"); }}\nroute[admitted] {{'
    changes = [('loadmodule "rph.so"', 'loadmodule "cfgutils.so"\nloadmodule "rph.so"'), ("route[admitted] {", routes)]
    with opensips(POLICY, hop.port, changes) as server:
        phone = phone_at(server)
        for _ in range(3):
            victim, flash = Call(phone, hop).connect(), Call(phone, hop, "dsn.flash").connect()
            victim.answer_byes()
            flash.hang_up()
            wait_for(lambda: server.pool()["used"] == 0, "an empty pool")


def test_an_answered_victim_is_never_reported_as_unanswered(scripted_host, one_core, hop, phone_at):
    with scripted_host(POLICY, hop.port, KAMAILIO if scripted_host is Kamailio else OPENSIPS) as server:
        phone = phone_at(server)
        for _ in range(200):
            victim, flash = (Call(phone, hop, value, ["X-Account: a"]) for value in [None, "dsn.flash"])
            victim.connect()
            flash.send().arrival().answer(486)
            victim.answer_byes()
            flash.response()
        wait_for(lambda: server.process.log().count("ended: BYE") == 200, "every victim to be reported")
        assert "ended: CANCEL" not in server.process.log()


def test_kamailios_timer_and_dialog_flag_see_the_decision(hop, phone_at):
    if Kamailio.version() >= (5, 7):
        start, more = "dlg_manage();", ""
    else:
        start, more = "setflag(4);", 'modparam("dialog", "dlg_flag", 4)\n'
    route = 'event_route[dialog:failed] { xlog("L_NOTICE", "failed: $rph(value) $dlg_var(rph_values)\\n"); }\n'
    changes = [
        ('loadmodule "rph.so"', f'{more}modparam("tm", "fr_timer", 200)\nloadmodule "xlog.so"\nloadmodule "rph.so"')
    ]
    changes += [('    if (rph_admit("trunk")) t_relay();\n}\n', f"{start} t_relay();\n}}\n{route}")]
    with Kamailio(POLICY, hop.port, changes) as server:
        assert Call(phone_at(server), hop, "dsn.flash").send().response().status == 408
        assert "failed: dsn.flash dsn.flash" in server.process.log()
