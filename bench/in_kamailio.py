"""One check inside Kamailio: rph_enforce(), and the same policy in the script and in Lua."""

import contextlib
import random
import tempfile
from pathlib import Path

from testbed.servers import Kamailio, script_part
from testbed.sip import Phone, encode

from . import show

HERE = Path(__file__).parent
LEVELS = ["routine", "priority", "immediate", "flash", "flash-override"]
RANKS = {f"dsn.{name}": 1 + at for at, name in enumerate(LEVELS)} | {f"wps.{at}": 15 - at for at in range(5)}
# The first is told the answers, so that receiving, naming the caller and replying count for none.
WAYS = ["nothing", "rph_enforce()", "script", "Lua"]
WITHOUT_DIALOGS = (script_part("kamailio", 'loadmodule "dialog.so"', 'loadmodule "kex.so"'), "")
ROUNDS, BATCHES, BATCH = 21, 100, 50
ROUTES = """
request_route {
    $var(user) = $fU + "@" + $fd;
    route("" + $rd);
}
route[ping] { sl_send_reply("200", "OK"); }
route[refused] { sl_send_reply("403", "Forbidden"); }
route[way0] { return; }
route[way1] { rph_enforce("$var(user)"); }
route[way3] { lua_run("check"); }
"""


def keys(number: int) -> list[str]:
    return [f"user{number:06}@example.mil", f"127.1.0.{number + 1}", f"+1{number:06}"]


def start(folder: Path, grants: dict[str, int]) -> Kamailio:
    policy = 'version = 1\norder = ["dsn", "wps"]\n'
    for number, (key, rank) in enumerate(grants.items()):
        condition = [f'users = ["{key}"]', f'sources = ["{key}"]', f'to = ["{key}*"]'][number % 3]
        policy += f'[[grant]]\n{condition}\nup-to = ["dsn.{LEVELS[rank - 1]}", "wps.1"]\n'
    tables = {"grants": grants, "ranks": RANKS}
    lua = "".join(
        f"local {name} = {{{','.join(f'[{k!r}]={v}' for k, v in it.items())}}}\n" for name, it in tables.items()
    )
    (folder / "check.lua").write_text(lua + (HERE / "check.lua").read_text())
    script = f'loadmodule "htable.so"\nloadmodule "app_lua.so"\nmodparam("app_lua", "load", "{folder}/check.lua")\n'
    script += "".join(f'modparam("htable", "htable", "{name}=>size=10;initval=0")\n' for name in tables)
    script += ROUTES + (HERE / "check.cfg").read_text() + "event_route[htable:mod-init] {\n"
    script += (
        "".join(f"$sht({name}=>{key}) = {rank};\n" for name, it in tables.items() for key, rank in it.items()) + "}\n"
    )
    changes = [
        ("children=4", "children=1"),
        WITHOUT_DIALOGS,
        (script_part("kamailio", "request_route {"), script),
    ]
    return Kamailio(policy, 1, changes)


def request(method: str, phone: Phone, user: str, number: str, claim: str, call_id: int) -> bytes:
    """600 bytes. The `?` is for the way to check it."""
    lines = [f"{method} sip:{number}@? SIP/2.0", f"Via: SIP/2.0/UDP {phone.address};branch=z9hG4bK{call_id}"]
    lines += ["Max-Forwards: 70", f"From: <sip:{user}>;tag=1", f"To: <sip:{number}@example.net>", f"Call-ID: {call_id}"]
    lines += [f"CSeq: 1 {method}", f"Contact: <sip:{phone.address}>", f"Resource-Priority: {claim}", "Supported: timer"]
    return encode([*lines, "User-Agent: ".ljust(598 - len(encode(lines)), "x")])


def run() -> None:
    rng = random.Random(1)
    grants = {keys(number)[number % 3]: 2 + number % 3 for number in range(100)}
    with (
        tempfile.TemporaryDirectory() as folder,
        start(Path(folder), grants) as server,
        contextlib.ExitStack() as stack,
    ):
        phones = {
            address: stack.enter_context(Phone(server.port, "udp", address))
            for address in [keys(n)[1] for n in range(101)]
        }
        samples, refused = [], set()
        for call_id in range(BATCHES * BATCH):
            number = rng.randrange(100)
            user, address, prefix = (keys(number if kind == number % 3 else 100)[kind] for kind in range(3))
            top = grants[keys(number)[number % 3]]
            level = rng.randrange(top) if rng.random() < 0.9 else top
            claim = f"dsn.{LEVELS[level]}, wps.{rng.randint(1, 4)}"
            samples.append((phones[address], request("INVITE", phones[address], user, f"{prefix}0100", claim, call_id)))
            refused |= {str(call_id)} if level == top else set()
        pacer = stack.enter_context(Phone(server.port))
        ping = request("OPTIONS", pacer, "a@b", "1", "a.b", 0).replace(b"@?", b"@ping")

        def measure(way: int) -> float:
            before, replies = server.process.cpu_seconds(), set()
            for at, (phone, data) in enumerate(samples, 1):
                phone.send(data.replace(b"@?", b"@refused" if not way and str(at - 1) in refused else b"@way%d" % way))
                if at % BATCH == 0:
                    pacer.send(ping)
                    pacer.receive(lambda _: True)
                if at % (10 * BATCH) == 0:
                    for each in phones.values():
                        replies |= {(it.get("Call-ID"), it.status) for it in each.poll()}
                        each.backlog.clear()
            assert replies == {(call_id, 403) for call_id in refused}, f"{WAYS[way]} decides otherwise"
            return (server.process.cpu_seconds() - before) * 1e6 / len(samples)

        rounds = [[measure(way) for way in range(len(WAYS))] for _ in range(ROUNDS)]
    added = {name: [costs[way] - costs[0] for costs in rounds] for way, name in enumerate(WAYS) if way}
    show("CPU that one check adds to a request in Kamailio, 100 grants", "us", added)
