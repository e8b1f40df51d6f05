"""`make demo SIGNED=1`: one server signs a call, and another fetches its certificate and verifies it."""

import contextlib
import signal
import sys
import tempfile
import time
from pathlib import Path

from .certificate_server import CertificateServer
from .demo import GATEWAY, Row, Stage, show
from .pki import Authority
from .recipes import on_new_requests, with_parameters
from .servers import SERVERS, ScriptedServer
from .sipp import CALLEE, Sipp

COMMON = 'version = 1\norder = ["ets"]\non.unauthorized = "strip"\npool.trunk.capacity = 9\n'
SIGNING = COMMON + f'grant = [{{ sources = ["{GATEWAY}"], up-to = ["ets.0"] }}]'
VERIFYING = COMMON + 'grant = [{ signed-by = ["1234"], up-to = ["ets.0"] }]\nlog = "all"'


def report(stage: Stage, who: str, call: Sipp) -> Row:
    """With the `Reason` that the caller gets."""
    _, claim, came_back, arrived = stage.report(who, "ets.0", call)
    reason = next(it for it in call.received() if it.status == 200).get("Reason").split(" ;text")[0]
    return who, claim, came_back + (f" ({reason})" if reason else ""), arrived or "no priority"


def run(host: str) -> tuple[list[Row], list[str]]:
    """Also gives the verifier's log."""
    with tempfile.TemporaryDirectory(prefix="rph-") as name, contextlib.ExitStack() as cleanup:
        folder = Path(name)
        authority, repository = Authority(folder), cleanup.enter_context(CertificateServer(folder))
        carrier, forger = authority.issue("1234"), Authority(folder).issue("1234")
        url = repository.publish("1234.pem", carrier.chain.read_bytes())
        callee = cleanup.enter_context(Sipp(folder, CALLEE))
        trusting = with_parameters(
            trust=authority.anchors, certificate_hosts=repository.host, certificate_tls_roots=repository.tls_roots
        )
        b = Stage(folder, cleanup, callee, SERVERS[host](VERIFYING, callee.port, [trusting]))
        signing = [with_parameters(signing_key=carrier.key, signing_url=url), on_new_requests("rph_sign();")]
        a = Stage(folder, cleanup, callee, SERVERS[host](SIGNING, b.server.port, signing))

        rows = [report(a, "signed by A", a.dial(["ets.0"], source=GATEWAY))]
        stolen = callee.received()[0].get("Identity")
        parties = {"orig": {"uri": f"sip:caller@{GATEWAY}"}, "dest": {"uri": ["sip:callee@127.0.0.1"]}}
        forged = forger.identity(url, {**parties, "iat": int(time.time()), "rph": {"auth": ["ets.0"]}})
        for who, lines in [
            ("to B, with a forged token", [f"Identity: {forged}"]),
            ("to B, replaying A's token", [f"Identity: {stolen}"]),
            ("to B, with no token", []),
        ]:
            rows.append(report(b, who, b.dial(["ets.0", *lines], source=GATEWAY)))
        lines = [line[line.index("event=") :] for line in b.server.process.log().splitlines() if "event=" in line]
        return rows, [line for line in lines if "event=certificate" in line or 'method="INVITE"' in line]


def main(host: str) -> None:
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    if not issubclass(SERVERS[host], ScriptedServer):
        sys.exit(f"{host} neither signs nor fetches certificates: use HOST=kamailio or HOST=opensips")
    print(f"Placing calls with SIPp through two {host} servers on loopback: A signs, and B verifies\n", flush=True)
    rows, log = run(host)
    show(rows)
    print("\nB has logged:\n", *log, sep="\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
