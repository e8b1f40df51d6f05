"""Real calls through real servers, captured on loopback, as the command and the page show them."""

import contextlib
import json
import os
import socket
import subprocess

import pytest

from testbed import DIST, LOOPBACK, ROOT
from testbed.pools import policy, queued
from testbed.process import Process, wait_for
from testbed.sip import Call

LAST_PACKET = b"that was all"
STRIPPING = 'version = 1\norder = ["dsn"]\non.unauthorized = "strip"\npool.trunk.capacity = 9'


def calls_in(capture):
    shown = subprocess.run([DIST / "rph", "audit", "--calls", "--json", capture], capture_output=True).stdout
    return {call["call_id"]: call for call in map(json.loads, shown.splitlines())}


@contextlib.contextmanager
def capturing(servers, folder):
    """Gives the file, which is whole once the block has ended."""
    capture, ports = folder / "calls.pcapng", " or ".join(f"port {server.port}" for server in servers)
    dumpcap = Process(["dumpcap", "-q", "-i", "lo", "-f", ports, "-w", capture], folder / "dumpcap.log")
    try:
        wait_for(lambda: "File: " in dumpcap.log() or dumpcap.child.poll() is not None, "dumpcap to start")
        if dumpcap.child.poll() is not None and "permission" in dumpcap.log():
            pytest.skip("this user may not capture packets")
        yield capture
        with socket.socket(type=socket.SOCK_DGRAM) as last:
            last.sendto(LAST_PACKET, (LOOPBACK, servers[0].port))
        wait_for(lambda: LAST_PACKET in capture.read_bytes(), "the last packet to be written")
    finally:
        dumpcap.stop()


def test_the_command_and_the_page_name_the_proxy_that_strips_the_header(
    host_pair, start, servers, phone_at, hop, rph, tmp_path
):
    second = start(host_pair[1], STRIPPING)
    servers.append(first := host_pair[0](policy("capacity = 9"), second.port))
    with capturing(servers, tmp_path) as capture:
        call = Call(phone_at(first), hop, "dsn.flash").connect()
        call.hang_up()
    assert call.invite.get("Resource-Priority") == ""
    at_fault, found = f"{LOOPBACK}:{second.port}", calls_in(capture)[call.id]
    assert [hop["values"] for hop in found["hops"]] == [["dsn.flash"], ["dsn.flash"], []]
    assert [(it["code"], it["element"], it["certain"]) for it in found["findings"]] == [
        ("priority-lost", at_fault, True)
    ]
    ladder = rph("audit", "--call", call.id, capture, status=1).splitlines()
    assert ladder[2].split() == [
        "seconds",
        call.phone.address,
        f"{LOOPBACK}:{first.port}",
        at_fault,
        f"{LOOPBACK}:{hop.port}",
    ]
    assert [line.partition("  ! ")[2] for line in ladder if "  ! " in line] == [f"lost at {at_fault}"]

    environment = {**os.environ, "RPH_TEST_CAPTURE": str(capture), "RPH_TEST_ELEMENT": at_fault}
    page = subprocess.run(
        ["node", "--test", "tests/live-capture.js"], cwd=ROOT / "web", env=environment, capture_output=True, text=True
    )
    assert (page.returncode, "skipped 0" in page.stdout) == (0, True), page.stdout


def test_a_real_preemption_and_a_real_wait(scripted_host, start, phone_at, hop, tmp_path):
    server = start(scripted_host, policy("capacity = 1"))
    with capturing([server], tmp_path) as capture:
        victim = Call(phone_at(server), hop, "dsn.routine").connect()
        winner = Call(phone_at(server), hop, "dsn.flash").send()
        victim.answer_byes()
        winner.ring().answer()
        refused, waiter = Call(phone_at(server), hop).send(), queued(Call(phone_at(server), hop, "ets.2"))
        refused.response(488)
        winner.hang_up()
        waiter.ring().answer().hang_up()
    found = calls_in(capture)
    calls = [found[it.id] for it in (victim, winner, refused, waiter)]
    assert [(it["outcome"], it["queued"], it["findings"]) for it in calls] == [
        ("preempted", False, []),
        ("answered", False, []),
        ("refused", False, []),
        ("answered", True, []),
    ]
    preemption = calls[0]["preemption"]
    assert (preemption["element"], preemption["cause"], preemption["for_call_id"]) == (
        f"{LOOPBACK}:{server.port}",
        2,
        winner.id,
    )
    assert 0 < calls[3]["queued_ms"] < calls[3]["setup_ms"]
