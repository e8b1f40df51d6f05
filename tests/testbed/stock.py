"""Kamailio and OpenSIPS with the scripts that they install, changed as the steps of their guides say."""

import contextlib
import hashlib
import os
import re
import shlex
import sqlite3
import subprocess
from collections.abc import Collection, Sequence
from pathlib import Path

from . import DIST, LOOPBACK
from .servers import Change, Kamailio, OpenSips, ScriptedServer, guide_blocks

PASSWORD = "open-sesame"
SUBSCRIBERS = ("ops", "caller", "callee")
# The steps of both guides that add a line, by their numbers.
INCLUDE, ENFORCE, NAME_CALLER, ADMIT = 2, 3, 4, 5


def digest(*parts: str) -> str:
    return hashlib.md5(":".join(parts).encode()).hexdigest()


def insert(text: str, anchor: str, lines: str) -> str:
    """Puts lines above the one line that a pattern finds."""
    (found,) = re.finditer(anchor, text, re.MULTILINE)
    return text[: found.start()] + lines + text[found.start() :]


class Stock(ScriptedServer):
    """Its users are at the domain 127.0.0.1, and it relays only to where they have registered."""

    main_route: str
    takes_tcp = False

    def __init__(
        self,
        policy: str | None,
        steps: Collection[int] = (INCLUDE, ENFORCE, NAME_CALLER, ADMIT),
        changes: Sequence[Change] = (),
        *,
        has_subscribers: bool = True,
        included: Path | None = None,
    ) -> None:
        """`policy` replaces the one that `rph init` writes, and `included` the file to include."""
        self.policy, self.steps, self.has_subscribers, self.included = policy, steps, has_subscribers, included
        super().__init__("", 0, changes)

    def step(self, number: int) -> str:
        return guide_blocks(self.name)[number - 1] if number in self.steps else ""

    def _follow_guide(self, text: str, schema: Path, init_options: Sequence[str] = ()) -> str:
        self.policy_file.unlink()
        _, *arguments = shlex.split(guide_blocks(self.name)[0].replace("/etc/rph", str(self.folder)))
        subprocess.run([DIST / "rph", *arguments, *init_options], check=True, stdout=subprocess.DEVNULL)
        if self.policy is not None:
            self.policy_file.write_text(self.policy)
        if self.included:
            (self.folder / "rph.cfg").write_bytes(self.included.read_bytes())
        with contextlib.closing(sqlite3.connect(self.folder / "subscribers.db")) as database, database:
            database.executescript("".join((schema / f"{it}-create.sql").read_text() for it in ("standard", "auth_db")))
            rows = [(user, LOOPBACK, PASSWORD, digest(user, LOOPBACK, PASSWORD)) for user in SUBSCRIBERS]
            database.executemany("INSERT INTO subscriber (username, domain, password, ha1) VALUES (?, ?, ?, ?)", rows)
        text = insert(text, self.main_route, self.step(INCLUDE))
        return insert(text, r"^\s*if \(!t_relay\(\)\)", self.step(ENFORCE) + self.step(ADMIT))


class StockKamailio(Stock, Kamailio):
    main_route = r"^request_route \{"

    def _script(self) -> str:
        source = os.environ.get("KAMAILIO_SRC")
        path = Path(source, "etc/kamailio.cfg") if source else Path("/etc/kamailio/kamailio.cfg")
        schema = Path(source, "utils/kamctl/db_sqlite") if source else Path("/usr/share/kamailio/db_sqlite")
        own = f"listen=udp:{LOOPBACK}:{self.port}\nalias={LOOPBACK}:5060\nauto_aliases=no\nuse_dns_cache=off\n"
        if self.has_subscribers:
            own += f'#!define WITH_AUTH\n#!define DBURL "sqlite:///{self.folder}/subscribers.db"\n'
            own += 'loadmodule "db_sqlite.so"\n'
        (self.folder / "kamailio-local.cfg").write_text(own)
        text = self._follow_guide(path.read_text(), schema)
        return insert(text, r"(?<=\troute\(AUTH\);\n)", self.step(NAME_CALLER) if self.has_subscribers else "")


class StockOpenSips(Stock, OpenSips):
    main_route = r"^route *\{"

    def _script(self) -> str:
        source = self.program().parent
        text = re.sub(r"(?m)^(mpath|stderror_enabled|syslog_enabled)=.*", "", (source / "etc/opensips.cfg").read_text())
        # As if they were installed: OpenSIPS 3.4 takes only one module folder, the last.
        (self.folder / "modules").mkdir()
        for module in [*source.glob("modules/*/*.so"), DIST / "opensips/rph.so"]:
            (self.folder / "modules" / module.name).symlink_to(module)
        text = f'auto_aliases=no\nmpath="{self.folder}/modules/"\n{text}'
        own = 'loadmodule "mi_datagram.so"\n'
        own += 'modparam("mi_datagram", "socket_name", "/run/opensips/mi.sock")\n'
        text = insert(text, self.main_route, own + (guide_blocks(self.name)[5] if self.has_subscribers else ""))
        return self._follow_guide(text, source / "scripts/sqlite", ["--auth-db"] if self.has_subscribers else [])


STOCK: dict[str, type[Stock]] = {server.name: server for server in (StockKamailio, StockOpenSips)}
