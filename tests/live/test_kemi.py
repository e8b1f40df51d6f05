"""The Kamailio module from Lua."""

import pytest

from testbed.process import wait_for
from testbed.recipes import with_parameters
from testbed.servers import Kamailio, script_part
from testbed.sip import Call
from testbed.tokens import claims, verified

POLICY = """
version = 1
order = ["ets"]
grant = [{ users = ["ops@example.mil"], up-to = ["ets.1"] }]
pool.trunk.capacity = 1
"""
SCRIPT = r"""
function ksr_request_route()
    KSR.force_rport()
    if KSR.rph.shed() > 0 then return end
    if KSR.tmx.t_precheck_trans() > 0 then return KSR.tm.t_check_trans() end
    if KSR.siputils.has_totag() > 0 then
        if KSR.rr.loose_route() > 0 then KSR.tm.t_relay() end
        return
    end
    if KSR.pv.gete("$hdr(X-Peer)") ~= "" then
        KSR.rph.authenticated_user(KSR.pv.get("$hdr(X-Peer)"))
    elseif KSR.rph.authenticated() < 0 and KSR.rph.should_authenticate() > 0 then
        KSR.rph.no_challenge()
    end
    KSR.rph.fact("entitled", KSR.pv.gete("$hdr(X-Level)"))
    KSR.rph.peer(KSR.pv.gete("$hdr(X-Label)"))
    local verdict = KSR.rph.enforce_user(KSR.pv.gete("$hdr(X-User)"))
    if verdict == -2 then KSR.sl.send_reply(407, "Who Are You") end
    if verdict < 0 then return end
    KSR.rph.select_highest_order("dsn.flash, wps.3", "wps > dsn")
    KSR.hdr.append("X-Rph: " .. KSR.pv.get("$rph(rank)") .. " " .. KSR.pv.get("$rph(result)") .. "\r\n")
    KSR.hdr.append("X-Media: " .. KSR.pv.gete("$rph(tos)") .. " " .. KSR.pv.gete("$rph(call.value)") .. "\r\n")
    if KSR.pv.gete("$hdr(X-Sign)") ~= "" then KSR.rph.sign() end
    KSR.rr.record_route()
    KSR.pv.sets("$du", "sip:127.0.0.1:%d")
    if KSR.rph.admit("trunk") > 0 then KSR.tm.t_relay() end
end

function dequeued()
    KSR.hdr.append("X-Dequeued: " .. KSR.pv.get("$rph(value)") .. "\r\n")
    KSR.tm.t_relay()
end

function ended(event)
    KSR.notice(table.concat({event, KSR.pv.get("$ci"), KSR.pv.get("$rph(value)"), KSR.pv.get("$rph(reason)")}, " "))
end
"""


def running(hop, folder, policy, *changes):
    script = folder / "routes.lua"
    script.write_text(SCRIPT % hop.port)
    routes = script_part("kamailio", "request_route {")
    lua = f"""
        loadmodule "tmx.so"
        loadmodule "app_lua.so"
        modparam("app_lua", "load", "{script}")
        modparam("rph", "event_callback", "dequeued")
        modparam("rph", "ended_callback", "ended")
        cfgengine "lua"
    """
    return Kamailio(policy, hop.port, [(routes, lua), *changes])


@pytest.fixture(scope="module")
def server(hop, tmp_path_factory):
    with running(hop, tmp_path_factory.mktemp("lua"), POLICY) as server:
        yield server


@pytest.mark.parametrize(
    ("user", "status"),
    [
        ([], 407),
        (["X-User: clerk@example.mil"], 403),
        (["X-Peer: clerk@example.mil"], 403),
        (['Authorization: Digest username="ops"'], 403),
    ],
)
def test_a_wrong_claim_is_refused(phone, hop, user, status):
    assert Call(phone, hop, "ets.1", user).send().response().status == status


def test_a_queued_call_resumes_in_the_callback(phone, hop):
    first = Call(phone, hop).connect()
    second = Call(phone, hop, "ets.1", ["X-User: ops@example.mil"]).send()
    second.response(182)
    first.hang_up()
    arrived = second.arrival()
    assert (arrived.get("X-Rph"), arrived.get("X-Dequeued")) == ("4 wps.3", "ets.1")


def test_the_ended_callback_has_the_calls_own_values(hop, phone_at, tmp_path):
    with running(hop, tmp_path, POLICY + "pool.trunk.max-wait = 0.1") as server:
        phone = phone_at(server)
        Call(phone, hop).connect()
        waiter = Call(phone, hop, "ets.1", ["X-User: ops@example.mil"]).send()
        assert waiter.response().status == 408
        wait_for(lambda: f"rph:ended {waiter.id} ets.1 waited-too-long" in server.process.log(), "the callback")


def test_facts_peers_and_attributes(hop, tmp_path, phone_at):
    policy = """
        version = 1
        order = ["ets"]
        grant = [{ entitled = true, up-to = ["ets.1"] }]
        egress = [{ name = "radio", peers = ["radio"], translate = { "ets.2" = "wps.2" } }]
        attributes.ets.dscp = 44
        pool.trunk.capacity = 1
    """
    with running(hop, tmp_path, policy) as server:
        invite = Call(phone_at(server), hop, "ets.2", ["X-Level: ets.2", "X-Label: radio"]).send().arrival()
        assert [invite.get("Resource-Priority"), invite.get("X-Media")] == ["wps.2", "176 ets.2"]


def test_a_call_waits_for_its_certificate_and_is_signed_anew(hop, tmp_path, phone_at, authority, carrier, repository):
    url, policy = (
        repository.publish("a.pem", carrier.chain.read_bytes()),
        POLICY.replace('users = ["ops@example.mil"]', 'signed-by = ["1234"]'),
    )
    hosts = {
        "certificate_hosts": repository.host,
        "certificate_tls_roots": repository.tls_roots,
        "certificate_wait": 10000,
    }
    parameters = with_parameters(trust=authority.anchors, signing_key=carrier.key, signing_url=url, **hosts)
    with running(hop, tmp_path, policy, parameters) as server:
        lines = ["X-Sign: 1", f"Identity: {carrier.identity(url, claims('ets.1'))}"]
        invite = Call(phone_at(server), hop, "ets.1", lines).send().arrival()
        assert [verified(carrier, it)["rph"]["auth"] for it in invite.all("Identity")] == [["ets.1"]] * 2
