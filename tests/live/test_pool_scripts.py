"""Pools under other scripts than the usual one, and under a component that fails."""

import copy
import time

import pytest

from testbed.process import free_port, wait_for
from testbed.servers import Kamailio
from testbed.sip import Call

POLICY = """
version = 1
order = ["dsn", "ets"]
grant = [{ anyone = true, up-to = ["dsn.flash", "ets.0"] }]
pool = { trunk.capacity = 1, spare.capacity = 5 }
"""
ADMIT = '    if (rph_admit("trunk")) t_relay();\n}\n'
AT_THE_END = "event_route[dialog:end] { $var(ended) = 1; }\n"


def used(server):
    return server.pool("trunk")["used"], server.pool("spare")["used"]


def serve_a_waiter(server, phone, hop, expected):
    talking, waiter = Call(phone, hop).connect(), Call(phone, hop, "ets.0").send()
    waiter.response(182)
    talking.hang_up()
    waiter.ring().answer()
    assert used(server) == expected
    waiter.hang_up()
    wait_for(lambda: used(server) == (0, 0), "the units to come back")


@pytest.mark.parametrize(("step", "expected"), [('rph_admit("spare")', (1, 1)), ('rph_release("trunk")', (0, 0))])
def test_a_resumed_call_still_has_its_dialog(hop, phone_at, step, expected):
    route = f"event_route[rph:dequeued] {{ if ({step}) t_relay(); }}\n"
    with Kamailio(POLICY, hop.port, [(ADMIT, ADMIT + route)]) as server:
        serve_a_waiter(server, phone_at(server), hop, expected)


def test_a_victims_event_route_leaves_the_newcomer_its_dialog(hop, phone_at):
    script = 'if (rph_admit("trunk") && rph_admit("spare")) { dlg_manage(); t_relay(); }\n}\n'
    with Kamailio(POLICY, hop.port, [(ADMIT, script + AT_THE_END)]) as server:
        phone = phone_at(server)
        victim, flash = Call(phone, hop).connect(), Call(phone, hop, "dsn.flash").connect()
        victim.answer_byes()
        assert flash.invite.get("Record-Route").count(";did=") == 1
        flash.hang_up()
        wait_for(lambda: used(server) == (0, 0), "the units to come back")


def test_a_waiter_keeps_the_dialog_that_opensips_made_for_it(opensips, hop, phone_at):
    only_by_id = 'loadmodule "dialog.so"\nmodparam("dialog", "dlg_match_mode", 0)'
    changes = [('if (is_method("INVITE")) create_dialog();', ""), ('loadmodule "dialog.so"', only_by_id)]
    with opensips(POLICY, hop.port, changes) as server:
        serve_a_waiter(server, phone_at(server), hop, (1, 0))


def test_no_waiter_is_lost_when_the_component_fails(scripted_host, hop, phone_at, spoilt):
    text, changes = POLICY.replace("trunk", "trap"), [('rph_admit("trunk")', 'rph_admit("trap")')]
    with scripted_host(text, hop.port, changes, spoilt / "faulty.wasm") as server:
        phone = phone_at(server)
        talking, waiters = Call(phone, hop).connect(), [Call(phone, hop, "ets.0").send() for _ in range(5)]
        for each in [*(waiter.ring().answer() for waiter in waiters), talking]:
            each.hang_up()
        assert server.counters()["failures"] == 5
        wait_for(lambda: server.pool("trap")["classes"] == [], "an empty ledger")


def loading(*modules, more=""):
    return (
        'loadmodule "rph.so"',
        "".join(f'loadmodule "{name}.so"\n' for name in modules) + more + 'loadmodule "rph.so"',
    )


def test_a_waiter_keeps_what_was_set_after_its_transaction_was_made(hop, phone_at):
    before = 't_newtran(); set_advertised_address("127.0.0.9"); set_advertised_port(5999); setxflag("40");\n'
    route = 'event_route[rph:dequeued] { if (isxflagset("40")) append_hf("X-Flag: set\\r\\n"); t_relay(); }\n'
    with Kamailio(POLICY, hop.port, [(ADMIT, before + ADMIT + route), loading("corex")]) as server:
        phone = phone_at(server)
        ringing, waiter = Call(phone, hop).send().ring(), Call(phone, hop, "ets.0").send()
        waiter.response(182)
        ringing.invite.answer(486)
        invite = waiter.arrival()
        assert (invite.get("Via").split(";")[0], invite.get("X-Flag")) == ("SIP/2.0/UDP 127.0.0.9:5999", "set")


@pytest.mark.parametrize("setting", [0, 1])
def test_neither_a_challenge_nor_a_fork_leaves_a_dialog_behind(hop, phone_at, setting):
    more = f'modparam("dialog", "detect_spirals", {setting})\nmodparam("tm", "wt_timer", 100)\n'
    with Kamailio(POLICY, hop.port, [loading(more=more)]) as server:
        call = Call(phone_at(server), hop).send()
        call.arrival().answer(407)
        call.response(407)
        call.cseq += 1
        call.request = call.write("INVITE")
        call.send().ring()
        twin = copy.copy(call)
        twin.request = call.write("INVITE", branch="-twin")
        twin.send().ring()
        call.invite.answer(486)
        call.response(486)
        twin.answer()
        assert used(server) == (1, 0)
        twin.hang_up()
        wait_for(lambda: not server.command("dlg.list"), "every dialog to go")


def applying_changes(hop, admission):
    """Kamailio then makes no transaction for a request that already has its Record-Route."""
    if Kamailio.version() < (6, 1):
        pytest.skip("msg_apply_changes_mode came with Kamailio 6.1")
    mode = "children=4\nmsg_apply_changes_mode=1\ntcp_clone_rcvbuf=1"
    return Kamailio(POLICY, hop.port, [("children=4", mode), ("record_route();", ""), (ADMIT, admission)])


def test_calls_count_apart_when_tm_rewrites_the_request(hop, phone_at):
    # These lines take the place of the Call-ID in the buffer.
    padding = f'insert_hf("X-Padding: {"x" * 600}\\r\\n");\n'
    with applying_changes(hop, padding + ADMIT.replace("t_relay();", "{ record_route(); t_relay(); }")) as server:
        phone = phone_at(server)
        first = Call(phone, hop).send().ring()
        assert [Call(phone, hop).send().response().status for _ in range(3)] == [488] * 3
        first.answer().hang_up()
        wait_for(lambda: used(server) == (0, 0), "the unit to come back")


def test_a_waiter_resumes_when_tm_rewrites_the_request(hop, phone_at):
    with applying_changes(hop, "t_newtran(); record_route();" + ADMIT) as server:
        serve_a_waiter(server, phone_at(server), hop, (1, 0))


def test_tm_clean_spares_a_long_waiter(hop, phone_at):
    more = 'modparam("tm", "max_inv_lifetime", 1000)\n'
    with Kamailio(POLICY.replace("= 1,", "= 1, trunk.max-wait = 300,"), hop.port, [loading(more=more)]) as server:
        phone = phone_at(server)
        talking, waiter = Call(phone, hop).connect(), Call(phone, hop, "ets.0").send()
        waiter.response(182)
        # The command frees what is 90 seconds past its lifetime, a span that no setting shortens.
        time.sleep(93)
        server.command("tm.clean")
        talking.hang_up()
        waiter.ring().answer().hang_up()
        wait_for(lambda: used(server) == (0, 0), "the unit to come back")


def test_a_waiter_outlives_the_retirement_of_its_worker(opensips, hop, phone_at):
    profile = (
        "auto_scaling_profile = SHRINK scale up to 4 on 99% for 2 cycles within 2 scale down to 1 on 98% for 1 cycles\n"
    )
    socket = "socket=udp:127.0.0.1:5060"
    scaling = f"auto_scaling_cycle=1\n{profile}{socket} use_auto_scaling_profile SHRINK"
    text = POLICY.replace("= 1,", "= 1, trunk.max-wait = 300, trunk.depth = 100,")
    with opensips(text, hop.port, [(socket, scaling)]) as server:
        phone = phone_at(server)
        talking, waiters = Call(phone, hop).connect(), [Call(phone, hop, "ets.0").send() for _ in range(60)]
        for waiter in waiters:
            waiter.response(182)
        wait_for(lambda: "received RPC to terminate" in server.process.log(), "a worker to be retired")
        talking.hang_up()
        by_id = {waiter.id: waiter for waiter in waiters}
        while by_id:
            invite = hop.receive(lambda it: it.get("Call-ID") in by_id and it.method == "INVITE")
            invite.answer(486)
            assert by_id.pop(invite.get("Call-ID")).response().status == 486
        wait_for(lambda: used(server) == (0, 0), "the unit to come back")
        wait_for(lambda: server.process.log().count("did selfexit") == 3, "the idle workers to end")


def test_a_waiter_whose_route_does_nothing_is_answered(scripted_host, hop, phone_at):
    if scripted_host is Kamailio:
        change = (ADMIT, ADMIT + "event_route[rph:dequeued] { exit; }\n")
    else:
        change = ("if ($rc > 0 &&", "if ($rc > 0 && $rph(rank) == 0 &&")
    with scripted_host(POLICY, hop.port, [change]) as server:
        phone = phone_at(server)
        talking, waiter = Call(phone, hop).connect(), Call(phone, hop, "ets.0").send()
        waiter.response(182)
        talking.hang_up()
        assert waiter.response().status == 500
        wait_for(lambda: used(server) == (0, 0), "the unit to come back")


def test_a_call_that_the_script_forgets_gives_its_unit_back(scripted_host, hop, phone_at):
    if scripted_host is Kamailio:
        changes = [(ADMIT, 'rph_admit("trunk");\n}\n'), loading(more='modparam("tm", "wt_timer", 100)\n')]
    else:
        changes = [("route[admitted] {", "route[admitted] {\nexit;"), loading(more='modparam("tm", "wt_timer", 2)\n')]
    with scripted_host(POLICY, hop.port, changes) as server:
        Call(phone_at(server), hop).send()
        wait_for(lambda: server.counters()["pool_admitted"] == 1, "the admission")
        wait_for(lambda: used(server) == (0, 0), "the unit to come back")


@pytest.mark.parametrize("dialog", ["", "create_dialog();"])
def test_topology_hiding_without_a_dialog_is_named_at_start_up(opensips, hop, dialog):
    hiding = ('if (is_method("INVITE")) create_dialog();', dialog + "topology_hiding();")
    with opensips(POLICY, hop.port, [hiding, loading("topology_hiding")]) as server:
        assert ("call create_dialog() before topology_hiding()" in server.process.log()) == (dialog == "")


def test_a_standby_takes_the_reinvite_of_a_call_that_rph_admitted(hop, phone_at):
    ports = [free_port(), free_port()]

    def node(own, other):
        dmq = f'modparam("dmq", "server_address", "sip:127.0.0.1:{own}")\nmodparam("dmq", "notification_address", "sip:127.0.0.1:{other}")'
        changes = [
            (
                'loadmodule "dialog.so"',
                f'loadmodule "dmq.so"\n{dmq}\nloadmodule "dialog.so"\nmodparam("dialog", "enable_dmq", 1)',
            )
        ]
        changes += [("    force_rport();", 'force_rport();\nif (is_method("KDMQ")) { dmq_handle_message(); exit; }')]
        return Kamailio(POLICY, hop.port, changes, port=own)

    with node(*ports) as active, node(*ports[::-1]) as standby:
        wait_for(lambda: [it["status"] for it in active.command("dmq.list_nodes")] == ["active"] * 2, "the standby")
        call = Call(phone_at(active), hop, "dsn.flash").connect()
        wait_for(
            lambda: [it["state"] for it in standby.command("dlg.list") or []] == [4], "the dialog to be replicated"
        )
        call.phone, call.route = (
            phone_at(standby),
            [it.replace(str(active.port), str(standby.port)) for it in call.route],
        )
        call.send_within("INVITE")
        assert call.arrival().get("CSeq") == "2 INVITE"


def test_a_bye_frees_the_unit_of_a_call_that_was_admitted_after_a_suspension(hop, phone_at):
    later = 'async_task_route("LATER");\n}\nroute[LATER] {\n'
    changes = [("children=4", "children=4\nasync_workers=1"), loading("async"), (ADMIT, later + ADMIT)]
    with Kamailio(POLICY, hop.port, changes) as server:
        call = Call(phone_at(server), hop).connect()
        assert used(server) == (1, 0)
        call.hang_up()
        wait_for(lambda: used(server) == (0, 0), "the unit to come back")
