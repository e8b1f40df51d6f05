"""Input far past each stated limit, given to a command whose memory is capped below the size of the streamed ones."""

import contextlib
import ctypes
import itertools
import os
import resource
import subprocess

import pytest

from testbed import DIST, ROOT
from testbed.pcap import FILE_HEADER, datagram, record_header, segment

CAP = 200 << 20
MEGABYTE = b"x" * (1 << 20)
INVITE = b"INVITE sip:100@example.net SIP/2.0\r\nCSeq: 1 INVITE\r\n"
LAST = INVITE + b"Resource-Priority: ets.3\r\nl: 0\r\n\r\n"
DECIDE = ["decide", "--policy", ROOT / "policies/mlpp.toml"]


def capture(packets):
    return itertools.chain([FILE_HEADER], packets, [datagram(0, LAST)])


def values(count):
    return ", ".join(f"n{number}.1" for number in range(count)).encode()


UNFINISHED = INVITE + b"X: " + b"x" * 8001
CALL = (
    INVITE + b"Call-ID: %d\r\nVia: SIP/2.0/UDP h;branch=%d\r\nResource-Priority: ets.2, " + b"x" * 999 + b".1\r\n\r\n"
)
CASES = {
    "head": (DECIDE, [INVITE, b"X: y\r\n" * 100_000, b"\r\n"], ["513", "head-too-large"]),
    "folded head": (DECIDE, [INVITE, b"Resource-Priority: dsn.flash\r\n", b" \r\n" * 7_000_000, b"\r\n"], ["513", "head-too-large"]),
    "values": (DECIDE, [b"Resource-Priority: ", values(5000)], ["400", "too-many-values"]),
    "accepted values": (["audit"], [b"Accept-Resource-Priority: ", values(5000)], ["too-many-values"]),
    "namespace": (
        ["check"],
        [b"version = 1\norder = ['a']\n[namespace.a]\nalgorithm = 'queue'\nhighest-first = %r" % list(map(str, range(50_000)))],
        ["too-many-values"],
    ),
    "policy": (["check"], [MEGABYTE] * 300, ["larger than 32 MiB"]),
    "line": (["audit"], [*[MEGABYTE] * 300, b"\n", LAST], ["[oversized]", "ets.3"]),
    "record": (["audit"], [FILE_HEADER, datagram(0, LAST), record_header(300 << 20), *[MEGABYTE] * 300], ["[damaged-file]", "ets.3"]),
    "connections": (["audit", "--summary"], capture(segment(n, 1, UNFINISHED) for n in range(40_000)), ["[memory-limit]", "ets.3"]),
    "gap": (["audit", "--summary"], capture(segment(1, 1 + 8100 * n, UNFINISHED) for n in range(40_000)), ["[tcp-gap]", "ets.3"]),
    "calls": (["audit", "--calls", "--summary"], capture(datagram(n, CALL % (n // 40, n)) for n in range(300_000)), ["not be followed in full", "ets.2"]),
    "fragments": (["audit", "--summary"], capture(datagram(n, UNFINISHED, 0x2000) for n in range(40_000)), ["[missing-fragment]", "ets.3"]),
}  # fmt: skip


@pytest.mark.parametrize("limit", CASES)
def test_a_limit_is_named_under_a_cap_on_memory(limit, tmp_path):
    arguments, pieces, expected = CASES[limit]
    with (tmp_path / "output").open("w+") as output:
        child = subprocess.Popen(
            [DIST / "rph", *arguments, "-"],
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_DATA, (CAP, CAP)),
        )
        # The command may stop reading once it knows.
        with contextlib.suppress(BrokenPipeError), child.stdin:
            child.stdin.writelines(pieces)
        assert child.wait() in (0, 1, 2)
        output.seek(0)
        shown = output.read()
    assert all(text in shown for text in expected), shown[-2000:]


def test_a_process_that_may_not_run_compiled_code_is_told_what_to_change(tmp_path):
    def forbid():
        # PR_SET_MDWE, as systemd's MemoryDenyWriteExecute uses it.
        if ctypes.CDLL(None).prctl(65, *map(ctypes.c_ulong, [1, 0, 0, 0])) != 0:
            os._exit(77)

    done = subprocess.run(
        [DIST / "rph", "check", ROOT / "policies/mlpp.toml"], capture_output=True, text=True, preexec_fn=forbid
    )
    if done.returncode == 77:
        pytest.skip("this kernel lacks PR_SET_MDWE")
    assert (done.returncode, "set MemoryDenyWriteExecute=no" in done.stderr) == (2, True), done
