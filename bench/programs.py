"""Sizes, a worker's memory, and the rph command as a whole process."""

import gzip
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

from testbed import DIST, ROOT
from testbed.servers import Kamailio, Server
from testbed.sip import Call, NextHop, Phone

from .relaying import kamailio


def timed(*command: object, stdin: bytes = b"") -> tuple[float, int]:
    """Its seconds, and how many lines it printed."""
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        child = subprocess.run(list(map(str, command)), input=stdin, stdout=output, stderr=subprocess.DEVNULL)
        seconds = time.perf_counter() - start
        assert child.returncode in (0, 1), command
        output.seek(0)
        return seconds, sum(1 for _ in output)


def timed_with_peak(*command: object) -> tuple[float, int, float]:
    """The same, and its peak memory in MB. The peak of a direct child would count this process's memory too."""
    with tempfile.NamedTemporaryFile() as peak:
        seconds, lines = timed("/usr/bin/time", "--quiet", "--format=%M", f"--output={peak.name}", *command)
        return seconds, lines, int(peak.read()) * 1024 / 1e6


def command() -> None:
    decide = [DIST / "rph", "decide", "--policy", ROOT / "policies/mlpp.toml", "--user", "ops@example.mil", "-"]
    first, *later = (timed(*decide, stdin=b"dsn.flash")[0] * 1000 for _ in range(52))
    low, median, high = statistics.quantiles(later)
    print(f"\nrph decide, whole process: {median:.1f} ms ({low:.1f}-{high:.1f}); the first run took {first:.0f} ms")
    for name, files in [("rph.wasm", [DIST / "rph.wasm"]), ("the page", list((DIST / "web").glob("*")))]:
        sizes = [sum(len(pack(file.read_bytes())) for file in files) / 1000 for pack in (bytes, gzip.compress)]
        print(f"{name}: {sizes[0]:.0f} kB, gzipped {sizes[1]:.0f} kB")


def audit() -> None:
    with tempfile.TemporaryDirectory() as folder:
        capture = Path(folder, "generated.pcap")
        subprocess.run([ROOT / "target/release/examples/generate_capture", capture, "500"], check=True)
        ours = timed_with_peak(DIST / "rph", "audit", capture)
        calls = timed_with_peak(DIST / "rph", "audit", "--calls", capture)
        summary = subprocess.run([DIST / "rph", "audit", "--summary", capture], capture_output=True, text=True)
        theirs = timed_with_peak("tshark", "-n", "-r", capture, "-Y", "sip.Resource-Priority")
    print(f"\nA 500 MB capture: {summary.stdout.splitlines()[-1]}; tshark lists {theirs[1]} frames")
    for name, (seconds, _, megabytes) in [("rph audit", ours), ("--calls", calls), ("tshark", theirs)]:
        print(f"  {name:12}{seconds:7.1f} s {seconds / ours[0]:6.1f}x {megabytes:6.0f} MB")


def memory() -> None:
    def private_mb(server: Server) -> float:
        """That of the median SIP worker, once each has had requests."""
        with Phone(server.port) as phone:
            for _ in range(20):
                for call in [Call(phone, hop, "other.1", method="MESSAGE").send() for _ in range(20)]:
                    call.arrival().answer(200)
        return statistics.median(server.process.memory_kib("Private_Dirty")[1:5]) / 1024

    print("\nPrivate memory that rph adds to a Kamailio worker")
    with NextHop() as hop:
        with Kamailio("", hop.port, kamailio("return;", "t_relay();")) as server:
            base = private_mb(server)
        for count in (10, 100_000):
            grants = "".join(
                f'[[grant]]\nusers = ["user{n}@example.mil"]\nup-to = ["dsn.flash"]\n' for n in range(count)
            )
            with Kamailio(
                f'version = 1\norder = ["dsn"]\n{grants}', hop.port, kamailio("rph_enforce();", "t_relay();")
            ) as server:
                started = private_mb(server) - base
                server.reload()
                print(f"  {count:7} grants: {started:5.1f} MB at first, {private_mb(server) - base:5.1f} MB reloaded")
