"""Many mixed requests through one server, with reloads, traps and calls in a pool throughout.

Usage: python3 -m testbed.soak HOST REQUESTS FAULTY_COMPONENT
"""

import collections
import random
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from .process import PATIENCE, wait_for
from .servers import SERVERS, ScriptedServer, Server, ServerError
from .sip import Call, NextHop, Phone

WINDOW = 40
TOPS = ["dsn.priority", "dsn.flash"]
# A request's user and claim, how often it comes, and its outcome under each policy: a status, or the values that leave.
MIX: list[tuple[str, str | None, int, list[int | str]]] = [
    ("plain", None, 3000, ["", ""]),
    ("plain", "dsn.priority", 2000, ["dsn.priority", "dsn.priority"]),
    ("plain", "dsn.flash, other.1", 2000, [403, "dsn.flash, other.1"]),
    ("plain", "dsn.flash-override", 1000, [403, 403]),
    ("plain", "dsn", 1000, [400, 400]),
    ("911", "esnet.999", 1000, ["esnet.1", "esnet.1"]),
    ("trap", "dsn.flash-override", 10, ["", ""]),
    ("wild", "dsn.priority", 10, ["", ""]),
]
# The mix is relayed without state. Calls for the pool take the usual way.
STATELESS = """    force_rport();
    if (is_present_hf("X-Mix")) {
        $du = "sip:127.0.0.1:5080";
        if (rph_enforce()) forward();
        exit;
    }"""
# Allocators keep a few pages back, and a ledger keeps its empty tables.
MOST_GROWTH_KIB, FIRST_USE_BYTES = 512, 8192


def policy(top: str) -> str:
    """`order` comes last, so that no beginning of the file is a valid policy."""
    grant = f'grant = [{{ anyone = true, up-to = ["{top}"] }}]'
    mark = 'mark = [{ to = ["911"], value = "esnet.1", repair = true }]'
    return f'version = 1\n{grant}\n{mark}\npool.trunk.capacity = 1\norder = ["esnet", "dsn"]'


def reload(server: Server, text: str) -> bool:
    try:
        server.reload(text)
    except ServerError:
        return False
    return True


def outcomes(calls: list[Call], phone: Phone, hop: NextHop) -> dict[str, int | str]:
    deadline = time.monotonic() + PATIENCE
    found: dict[str, int | str] = {}
    while not all(call.id in found for call in calls):
        assert time.monotonic() < deadline, "a request is lost"
        found |= {it.get("Call-ID"): it.status or it.get("Resource-Priority") for it in hop.poll(0.001) + phone.poll()}
        hop.backlog, phone.backlog = [], []
    return found


def contend(phone: Phone, hop: NextHop) -> None:
    """One call preempts another, and a third waits for its line."""
    victim, winner = Call(phone, hop).connect(), Call(phone, hop, "dsn.priority").connect()
    victim.answer_byes()
    waiter = Call(phone, hop, uri="sip:911@127.0.0.1").send()
    waiter.response(182)
    winner.hang_up()
    waiter.ring().answer().hang_up()


def private_kib(server: Server) -> int:
    """Unlike Pss, this leaves out code pages, and does not move when an inherited page is first written."""
    return sum(server.process.memory_kib("Anonymous"))


def shared_bytes(server: Server) -> int:
    return server.statistics("shmem")["used_size"] if isinstance(server, ScriptedServer) else 0


def run(host: str, requests: int, component: Path) -> collections.Counter[str]:
    rng, tally, current = random.Random(1), collections.Counter[str](), 0
    changes = [] if host == "envoy" else [("    force_rport();", STATELESS)]
    with (
        NextHop() as hop,
        SERVERS[host](policy(TOPS[0]), hop.port, changes, component) as server,
        Phone(server.port) as phone,
        ThreadPoolExecutor(1) as reloader,
    ):
        shared_at_start, private_when_warm = shared_bytes(server), 0
        for window in range(requests // WINDOW):
            reloading: Future[bool] | None = None
            kind = rng.choice(["good", "bad", "half-written"]) if window % 50 == 0 else ""
            if kind:
                text = policy(TOPS[1 - current])
                texts = {
                    "good": text,
                    "bad": text.replace("dsn", "dns"),
                    "half-written": text[: rng.randrange(1, len(text))],
                }
                reloading = reloader.submit(reload, server, texts[kind])
                tally[f"{kind} reloads"] += 1
            mix = rng.choices(MIX, [weight for _, _, weight, _ in MIX], k=WINDOW)
            calls = [
                Call(phone, hop, claim, ["X-Mix: 1"], uri=f"sip:{user}@127.0.0.1").send() for user, claim, _, _ in mix
            ]
            found = outcomes(calls, phone, hop)
            for call, (user, _, _, expected) in zip(calls, mix, strict=True):
                assert found[call.id] in (expected if kind == "good" else [expected[current]]), call.request
                tally.update(["requests", *(["traps"] if user in ("trap", "wild") else [])])
            assert not reloading or reloading.result() == (kind == "good")
            current ^= kind == "good"
            if isinstance(server, ScriptedServer) and window % 10 == 5:
                contend(phone, hop)
                tally.update(["preemptions", "waits"])
            if window == requests // WINDOW // 5:
                private_when_warm = private_kib(server)
        tally["private KiB gained"] = private_kib(server) - private_when_warm
        wait_for(lambda: shared_bytes(server) - shared_at_start <= FIRST_USE_BYTES, "the shared memory to come back")
        tally["shared bytes gained"] = shared_bytes(server) - shared_at_start
        assert server.counters()["failures"] == tally["traps"]
    return tally


if __name__ == "__main__":
    counts = run(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]).resolve())
    for name, count in counts.items():
        print(f"{name:24}{count}")
    # Not in `run`, since the tests also call that under a sanitizer, which holds freed memory back.
    assert counts["private KiB gained"] <= MOST_GROWTH_KIB, "the server's private memory grows"
