"""rph audit against tshark, on the captures that traces/reader/tests/remake_transports.py makes."""

import json
import subprocess
from xml.etree import ElementTree

import pytest

from testbed import ROOT

FIXTURES = ROOT / "traces/reader/tests/fixtures"


def by_tshark(path, *options):
    """Frame, method, status, values and ports of each message. A frame may hold several."""
    command = ["tshark", "-n", "-r", path, "-T", "pdml", "-o", "esp.enable_null_encryption_decode_heuristic:TRUE"]
    tree = ElementTree.fromstring(subprocess.run([*command, *options], capture_output=True, check=True).stdout)

    def shown(element, *names):
        return [field.get("show") for field in element.iter("field") if field.get("name") in names]

    found = []
    for packet in tree.iter("packet"):
        [frame] = shown(packet, "frame.number")
        for sip in packet.iterfind(".//proto[@name='sip']"):
            # The last are those inside the tunnels.
            ports = [shown(packet, f"udp.{end}", f"tcp.{end}", f"sctp.{end}")[-1] for end in ("srcport", "dstport")]
            method = next(iter(shown(sip, "sip.Method")), None)
            status = next(map(int, shown(sip, "sip.Status-Code")), None)
            found.append((int(frame), method, status, shown(sip, "sip.Resource-Priority"), ports))
    return found


def by_rph(rph, path):
    reports = [json.loads(line) for line in rph("audit", "--json", path).splitlines()]
    assert all("method" in report for report in reports), "there is a notice"
    ends = ("source", "destination")
    return [
        (it["frame"], it["method"], it["status"], it["values"], [it[end].rpartition(":")[2] for end in ends])
        for it in reports
    ]


@pytest.mark.parametrize(("name", "count"), [("gtp-u", 5), ("esp-null", 6), ("sctp", 3), ("websocket", 4)])
def test_a_transport_is_read_as_tshark_reads_it(rph, name, count):
    expected = by_tshark(FIXTURES / f"{name}.pcap")
    assert len(expected) == count
    assert by_rph(rph, FIXTURES / f"{name}.pcap") == expected


def test_hep_copies_are_read_as_tshark_reads_their_originals(rph):
    """tshark has no dissector for HEP, so the capture holds both."""
    originals = by_tshark(FIXTURES / "hep.pcap", "-Y", "udp.port == 5060")
    found = by_rph(rph, FIXTURES / "hep.pcap")
    assert len(originals) == 4
    assert [it for it in found if it in originals] == originals
    assert sorted((it[1:] for it in found if it not in originals), key=str) == sorted(
        (it[1:] for it in originals), key=str
    )
