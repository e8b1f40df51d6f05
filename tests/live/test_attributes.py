"""A priority beyond SIP: the marking of real RTP, call records, and the call's value in later routes."""

import re
import time

import pytest

from testbed import recipes
from testbed.media import SDP, Rtpengine, Stream
from testbed.process import wait_for
from testbed.servers import Kamailio
from testbed.sip import Call

POLICY = 'on.unauthorized = "downgrade"\n' + recipes.policy("Attributes") + "[pool.trunk]\ncapacity = 1\n"
SHOWN = "$rph(call.value)|$rph(call.rank)|$rph(call.values)|$rph(call.claimed)|$rph(attr.isup-precedence)|$rph(tos)"
FLASH = "dsn.flash|4|dsn.flash|dsn.flash-override|1|172"


@pytest.fixture(scope="module")
def rtpengine(tmp_path_factory):
    with Rtpengine(tmp_path_factory.mktemp("media")) as rtpengine:
        yield rtpengine


@pytest.fixture(scope="module")
def server(scripted_host, hop, rtpengine):
    media = recipes.blocks("Attributes", "cfg")[0]
    parameter, *filling = recipes.blocks("Call records", scripted_host.name)
    modules = [
        "acc",
        parameter,
        "rtpengine",
        f'modparam("rtpengine", "rtpengine_sock", "udp:127.0.0.1:{rtpengine.port}")',
    ]
    each = f"""
        append_hf("X-Call: {SHOWN}\\r\\nX-Request: $rph(value)|$rph(claimed)\\r\\n");
        if (is_present_hf("Content-Type")) route(media);
        t_on_reply("answers");
    """
    routes = f'onreply_route[answers] {{ append_hf("X-Call: {SHOWN}\\r\\n"); if (is_present_hf("Content-Type")) route(media); }}\n'
    ending = f'{{ xlog("L_NOTICE", "dialog over: {SHOWN}\\n"); }}\n'
    if scripted_host is Kamailio:
        modules += ["xlog", 'modparam("acc", "log_level", 1)']
        routes += f"{media}event_route[dialog:end] {ending}"
        first = 'if (is_present_hf("X-Brief")) { dlg_manage(); dlg_set_timeout("1"); }'
    else:
        routes += f"{media.replace('$null', 'NULL')}route[over] {ending}"
        first = f'create_dialog(); {filling[0]} dlg_on_hangup("over"); dlg_on_timeout("over");'
        first += 'if (is_present_hf("X-Brief")) $DLG_timeout = 1;'
    changes = [recipes.loading(*modules), recipes.on_new_requests(first + each), recipes.on_later_requests(each)]
    with scripted_host(POLICY, hop.port, [*changes, recipes.with_routes(scripted_host, routes)]) as server:
        yield server


@pytest.mark.parametrize(("claim", "dscp"), [("dsn.flash", 43), ("dsn.routine", 44), (None, 46)])
def test_rtp_is_marked_for_its_call_also_after_hold(phone, hop, claim, dscp):
    with Stream() as caller, Stream() as callee:
        call = Call(phone, hop, claim, [SDP], body=caller.description()).send()

        def markings(direction="sendrecv", answered="sendrecv"):
            offer = hop.receive(lambda it: call.owns(it, "INVITE", None) and it.get("CSeq") == f"{call.cseq} INVITE")
            offer.answer(200, [*call.contact(), SDP], callee.description(answered))
            answer = phone.receive(lambda it: call.owns(it, "INVITE", 200) and it.get("CSeq") == offer.get("CSeq"))
            call.acknowledge(answer)
            assert callee.description(answered).split(b"m=")[1] != answer.body.split(b"m=")[1]
            back = [callee.dscp_at(caller, offer.body)] if direction == "sendrecv" else []
            return [caller.dscp_at(callee, answer.body), *back]

        assert markings() == [dscp, dscp]
        call.send_within("INVITE", [SDP], caller.description("sendonly"))
        assert markings("sendonly", "recvonly") == [dscp]
        call.send_within("INVITE", [SDP], caller.description())
        assert markings() == [dscp, dscp]
        call.hang_up()


def endings(server):
    return re.findall(r"dialog over: (.*)", server.process.log())


def record_of(server, call):
    def found():
        return next(
            (line for line in server.process.log().splitlines() if call.id in line and "duration" in line), None
        )

    return re.findall(r"(?:priority|claimed)=([\w.-]*)", wait_for(found, "the call's record"))


def let_accounting_begin():
    """OpenSIPS's acc sees a 200 only after it is sent, and writes no record if the call has ended by then."""
    time.sleep(0.3)


def test_every_later_request_response_and_route_has_the_call_s_value(server, phone, hop):
    before = len(endings(server))
    call = Call(phone, hop, "dsn.flash-override").send()
    call.invite = call.arrival()
    call.invite.answer(200, call.contact())
    answer = call.response(200)
    call.acknowledge(answer)
    ack = call.arrival("ACK")
    let_accounting_begin()
    call.send_from_callee("INFO")
    info = phone.receive(lambda it: call.owns(it, "INFO", None))
    info.answer(200)
    later = [answer, ack, info, hop.receive(lambda it: call.owns(it, "INFO", 200)), call.hang_up()]
    assert [it.get("X-Call") for it in [call.invite, *later]] == [FLASH] * 6
    assert [it.get("X-Request") for it in (call.invite, info)] == ["dsn.flash|dsn.flash-override", "<null>|"]
    assert wait_for(lambda: endings(server)[before:], "the dialog's route") == [FLASH]
    assert record_of(server, call) == ["dsn.flash", "dsn.flash-override"]


def test_so_has_the_route_of_a_dialog_that_times_out(server, phone, hop):
    before = len(endings(server))
    Call(phone, hop, "dsn.flash-override", ["X-Brief: 1"]).connect()
    assert wait_for(lambda: endings(server)[before:], "the dialog to time out") == [FLASH]


def test_an_ordinary_call_has_no_value(phone, hop):
    assert Call(phone, hop).connect().hang_up().get("X-Call") == "<null>|0|||<null>|184"


def test_a_preempted_call_s_record_has_its_own_priority(server, phone_at, hop):
    victim = Call(phone_at(server), hop, "dsn.priority").connect()
    let_accounting_begin()
    winner = Call(phone_at(server), hop, "dsn.flash-override").send()
    victim.answer_byes()
    assert winner.ring().answer().invite.get("X-Call") == FLASH
    assert record_of(server, victim) == ["dsn.priority", "dsn.priority"]
    winner.hang_up()
