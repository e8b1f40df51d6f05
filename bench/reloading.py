"""What a reload of 100,000 grants, and a trap, cost the requests and the workers of a running server."""

import collections
import contextlib
import os
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from testbed import ROOT
from testbed.process import kib
from testbed.servers import SERVERS, ScriptedServer, Server
from testbed.sip import Call, NextHop, Phone

ROUNDS, PHONES, GRANTS = 7, 16, 100_000
# Both trap on request. No image can be made of the second.
COMPONENTS = {"one image": "faulty.wasm", "each worker compiles": "foreign.wasm"}


def policy() -> str:
    grants = (f'[[grant]]\nusers = ["user{n:06}@example.mil"]\nup-to = ["dsn.flash", "wps.1"]\n' for n in range(GRANTS))
    return (
        'version = 1\norder = ["dsn", "wps"]\non.failure = "reject"\non.unauthenticated = "unauthorized"\n'
        + "".join(grants)
    )


def burst(phones: Sequence[Phone], hop: NextHop, callee: str = "sound", status: int = 403) -> float:
    """The seconds until each phone has had one request refused."""
    calls = [Call(phone, hop, "dsn.flash", uri=f"sip:{callee}@127.0.0.1") for phone in phones]
    start = time.perf_counter()
    statuses = {call.response().status for call in [call.send() for call in calls]}
    assert statuses == {status}, statuses
    return time.perf_counter() - start


def longest_wait(phones: Sequence[Phone], hop: NextHop, is_over: Callable[[], bool] = lambda: True) -> float:
    """Of the bursts until it is over, and of enough more to reach every worker."""
    waits, left = [], 20
    while left:
        left -= is_over()
        waits.append(burst(phones, hop))
        time.sleep(0.005)
    return max(waits)


def sip_workers(server: Server) -> list[Path]:
    """The /proc folders of the processes or threads that take SIP over UDP."""
    if not isinstance(server, ScriptedServer):
        return [thread for thread in threads(server) if (thread / "comm").read_text().startswith("wrk:")]
    return server.udp_workers()


def threads(server: Server) -> list[Path]:
    return [thread for folder in server.process.members() for thread in folder.glob("task/*")]


def cpu_elsewhere(server: Server) -> dict[Path, float]:
    """The seconds of each thread that is no SIP worker."""
    workers = {worker.name for worker in sip_workers(server)}
    others = [thread for thread in threads(server) if thread.name not in workers]
    return {thread: int((thread / "schedstat").read_text().split()[0]) / 1e9 for thread in others}


def private_mb(server: Server) -> list[float]:
    """Of each worker. Threads have none of their own, so they get equal parts of all but the image."""
    workers = sip_workers(server)
    if isinstance(server, ScriptedServer):
        return [kib(worker, "Private_Clean", "Private_Dirty") * 1024 / 1e6 for worker in workers]
    return [kib(worker, "Anonymous") * 1024 / 1e6 / len(workers) for worker in workers]


def measure(server: Server, phones: Sequence[Phone], hop: NextHop) -> dict[str, list[float]]:
    longest_wait(phones, hop)
    at_start, figures = private_mb(server), collections.defaultdict(list)
    with ThreadPoolExecutor(1) as operator:
        for _ in range(ROUNDS):
            quiet, used, reloading = longest_wait(phones, hop), cpu_elsewhere(server), operator.submit(server.reload)
            wait = longest_wait(phones, hop, reloading.done)
            reloading.result()
            loading = max(total - used.get(thread, 0) for thread, total in cpu_elsewhere(server).items())
            after_trap = max(burst(phones[:2], hop, "trap", 503), longest_wait(phones, hop))
            figures["loading time, s"].append(loading)
            for name, seconds in [("undisturbed", quiet), ("around a reload", wait), ("after a trap", after_trap)]:
                figures[f"longest wait {name} / loading time"].append(seconds / loading)
            growths = (now - before for now, before in zip(private_mb(server), at_start, strict=True))
            figures["growth of a worker's private memory, MB"].append(max(growths))
    return figures


def run() -> None:
    with tempfile.TemporaryDirectory() as folder, NextHop() as hop:
        subprocess.run([ROOT / "target/release/examples/spoilt_components"], cwd=folder, check=True)
        for name, host in SERVERS.items():
            if name == "opensips" and not os.environ.get("OPENSIPS_SRC"):
                print("\nSKIPPED: reloads in OpenSIPS; set OPENSIPS_SRC")
                continue
            print(f"\nReloading {GRANTS} grants in {name}")
            ways = []
            for file in COMPONENTS.values():
                with host(policy(), hop.port, component=Path(folder, file)) as server, contextlib.ExitStack() as stack:
                    ways.append(measure(server, [stack.enter_context(Phone(server.port)) for _ in range(PHONES)], hop))
            print(
                f"  {'the median (and the worst round)':48}" + "".join(f"{way:>22}" for way in COMPONENTS) + "   ratio"
            )
            for figure in ways[0]:
                medians = [statistics.median(way[figure]) for way in ways]
                cells = (f"{median:.3f} ({max(way[figure]):.3f})" for median, way in zip(medians, ways, strict=True))
                ratio = f"{medians[0] / medians[1]:8.3f}" if min(medians) > 0 else ""
                print(f"  {figure:48}" + "".join(f"{cell:>22}" for cell in cells) + ratio, flush=True)
