"""Many mixed requests through one server, with reloads and traps throughout.

Usage: python3 -m testbed.soak HOST REQUESTS FAULTY_COMPONENT
"""

import collections
import random
import sys
import time
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from .process import PATIENCE
from .servers import SERVERS, Server, ServerError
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
STATELESS = '    force_rport();\n    $du = "sip:127.0.0.1:5080";\n    if (rph_enforce()) forward();\n    exit;'


def policy(top: str) -> str:
    """`order` comes last, so that no beginning of the file is a valid policy."""
    grant = f'grant = [{{ anyone = true, up-to = ["{top}"] }}]'
    return (
        f'version = 1\n{grant}\nmark = [{{ to = ["911"], value = "esnet.1", repair = true }}]\norder = ["esnet", "dsn"]'
    )


def reload(server: Server, text: str) -> bool:
    try:
        server.reload(text)
    except ServerError:
        return False
    return True


def outcomes(calls: list[Call], phone: Phone, hop: NextHop) -> dict[str, int | str]:
    deadline = time.monotonic() + PATIENCE
    while len(hop.poll(0.001)) + len(phone.poll()) < len(calls):
        assert time.monotonic() < deadline, "a request is lost"
    found = {it.get("Call-ID"): it.status or it.get("Resource-Priority") for it in hop.backlog + phone.backlog}
    hop.backlog, phone.backlog = [], []
    return found


def run(host: str, requests: int, component: Path) -> collections.Counter[str]:
    rng, tally, current = random.Random(1), collections.Counter[str](), 0
    changes = [] if host == "envoy" else [("    force_rport();", STATELESS)]
    with (
        NextHop() as hop,
        SERVERS[host](policy(TOPS[0]), hop.port, changes, component) as server,
        Phone(server.port) as phone,
        ThreadPoolExecutor(1) as reloader,
    ):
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
            calls = [Call(phone, hop, claim, uri=f"sip:{user}@127.0.0.1").send() for user, claim, _, _ in mix]
            found = outcomes(calls, phone, hop)
            for call, (user, _, _, expected) in zip(calls, mix, strict=True):
                assert found[call.id] in (expected if kind == "good" else [expected[current]]), call.request
                tally.update(["requests", *(["traps"] if user in ("trap", "wild") else [])])
            assert not reloading or reloading.result() == (kind == "good")
            current ^= kind == "good"
            if (window + 1) % (requests // WINDOW // 5) == 0:
                tally[f"KiB after {tally['requests']}"] = sum(server.process.memory_kib("Pss"))
        assert server.counters()["failures"] == tally["traps"]
    return tally


if __name__ == "__main__":
    for name, count in run(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]).resolve()).items():
        print(f"{name:24}{count}")
