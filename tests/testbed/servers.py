"""Kamailio, OpenSIPS and Envoy, each run with a configuration that a test can change."""

import contextlib
import itertools
import json
import os
import re
import shutil
import socket
import subprocess
import tempfile
import textwrap
import urllib.request
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from . import DIST, LOOPBACK, ROOT
from .process import PATIENCE, Process, free_port, wait_for

Change = tuple[str, str]
CACHE = Path(tempfile.gettempdir(), f"rph-cache-{os.getuid()}")


def guide_blocks(host: str) -> list[str]:
    """The blocks of code in a server's guide."""
    page = (ROOT / "docs" / f"{host}.md").read_text()
    return re.findall(r"^```\w+\n(.*?)^```", page, re.DOTALL | re.MULTILINE)


def script(host: str) -> str:
    """The configuration that tests start from: a script that calls rph's functions itself, or Envoy's guide."""
    own = Path(__file__).with_name("scripts") / f"{host}.cfg"
    return own.read_text() if own.exists() else "".join(guide_blocks(host))


def script_part(host: str, start: str, end: str | None = None) -> str:
    """Its text from `start` up to `end`, or to its own end."""
    rest = script(host)[script(host).index(start) :]
    return rest[: rest.index(end)] if end else rest


class ServerError(Exception):
    """A server did not start, or refused a command."""


class Server(ABC):
    name: str
    takes_tcp = True

    def __init__(
        self,
        policy: str,
        next_hop: int,
        changes: Sequence[Change] = (),
        component: Path | None = None,
        *,
        port: int | None = None,
        files: Mapping[str, bytes] | None = None,
        wrapper: Sequence[object] = (),
    ) -> None:
        """`changes` replace texts of the configuration, which finds `files` in /etc/rph."""
        self.port = port or free_port()
        self.folder = Path(tempfile.mkdtemp(prefix="rph-"))
        self.policy_file = self.folder / "policy.toml"
        self.policy_file.write_text(policy)
        for name, content in (files or {}).items():
            (self.folder / name).write_bytes(content)
        self.component = component
        self.configuration = self._configure(next_hop, changes)
        command, environment = self._prepare()
        environment["RPH_CACHE"] = str(CACHE)
        self.process = Process(
            [*wrapper, *os.environ.get("RPH_TEST_WRAPPER", "").split(), *command], self.folder / "log", environment
        )
        try:
            wait_for(self._is_up, f"{self.name} to start")
        except BaseException:
            self.stop()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def stop(self) -> None:
        self.process.stop()
        shutil.rmtree(self.folder)

    @abstractmethod
    def reload(self, policy: str | None = None) -> None:
        """Loads a new policy, or the file as it is."""

    def logged_reason(self, call_id: str) -> str:
        """That of an INVITE's decision, under a policy that logs it."""
        line = re.compile(f'call_id="{call_id}" method="INVITE".* reason="(.*?)"')
        return str(wait_for(lambda: line.findall(self.process.log()), "the decision to be logged")[0])

    @abstractmethod
    def counters(self) -> dict[str, int]: ...

    @abstractmethod
    def _prepare(self) -> tuple[list[object], dict[str, str]]:
        """Writes the configuration, and gives the command and its environment."""

    def _script(self) -> str:
        return script(self.name)

    def _configure(self, next_hop: int, changes: Sequence[Change]) -> str:
        text = self._script()
        for old, new in changes:
            if old not in text:
                raise ValueError(f"the configuration has no {old!r}")
            text = text.replace(old, new, 1)
        ports = {"5060": self.port, "5080": next_hop}
        text = re.sub(r"\b50[68]0\b", lambda port: str(ports[port[0]]), text)
        return re.sub(r"/etc/rph|/run/opensips", str(self.folder), text)

    def _is_up(self) -> bool:
        if self.process.child.poll() is not None:
            raise ServerError(self.process.log())
        with contextlib.suppress(OSError, ServerError):
            if self.takes_tcp:
                socket.create_connection((LOOPBACK, self.port)).close()
            self.counters()
            return True
        return False


class ScriptedServer(Server):
    """Kamailio or OpenSIPS, both of which take JSON-RPC on a local datagram socket."""

    commands: tuple[str, str, str]
    _clients = itertools.count()

    @classmethod
    @abstractmethod
    def program(cls) -> Path: ...

    @classmethod
    def version(cls) -> tuple[int, ...]:
        banner = subprocess.run([cls.program(), "-V"], capture_output=True, text=True).stdout
        return tuple(map(int, re.findall(r"\d+", banner)[:2]))

    def command(self, method: str, *arguments: object) -> Any:  # noqa: ANN401 (it is JSON)
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as client:
            client.bind(str(self.folder / f"client-{next(self._clients)}"))
            client.settimeout(PATIENCE)
            request = {"jsonrpc": "2.0", "id": 1, "method": method, "params": arguments}
            client.sendto(json.dumps(request).encode(), str(self.folder / "mi.sock"))
            answer = json.loads(client.recv(1 << 20).rstrip(b"\0"), strict=False)
        if "error" in answer:
            raise ServerError(answer["error"]["message"])
        return answer["result"]

    def reload(self, policy: str | None = None) -> None:
        if policy is not None:
            self.policy_file.write_text(policy)
        self.command(self.commands[0])

    @abstractmethod
    def statistics(self, group: str) -> dict[str, int]: ...

    @abstractmethod
    def udp_workers(self) -> list[Path]:
        """The /proc folders of the processes that take SIP over UDP."""

    def counters(self) -> dict[str, int]:
        return self.statistics("rph")

    def pool(self, name: str = "trunk") -> dict[str, Any]:
        found: dict[str, Any] = next(pool for pool in self.command(self.commands[1]) if pool["name"] == name)
        return found

    def _write_configuration(self, more: str = "") -> Path:
        if self.component:
            more += f'modparam("rph", "component", "{self.component}")\n'
        path = self.folder / "server.cfg"
        path.write_text(
            re.sub(r"^(request_)?route \{|\Z", lambda line: more + line[0], self.configuration, count=1, flags=re.M)
        )
        return path


class Kamailio(ScriptedServer):
    name = "kamailio"
    commands = ("rph.reload", "rph.pools", "stats.get_statistics")
    module_folder = DIST / "kamailio"

    def statistics(self, group: str) -> dict[str, int]:
        lines = [line.partition(":")[2].split(" = ") for line in self.command(self.commands[2], f"{group}:")]
        return {name: int(value) for name, value in lines}

    def udp_workers(self) -> list[Path]:
        return [Path("/proc", str(it["PID"])) for it in self.command("core.psx") if "udp receiver" in it["DSC"]]

    @classmethod
    def program(cls) -> Path:
        source = os.environ.get("KAMAILIO_SRC")
        return Path(source, "src/kamailio").resolve() if source else Path("/usr/sbin/kamailio")

    def _prepare(self) -> tuple[list[object], dict[str, str]]:
        program = self.program()
        modules = next(Path("/usr/lib").glob("*/kamailio/modules"), Path())
        if os.environ.get("KAMAILIO_SRC"):
            modules = program.with_name("modules")
        control = f"""
            #!ifndef MOD_jsonrpcs
            loadmodule "jsonrpcs.so"
            #!endif
            modparam("jsonrpcs", "transport", 4)
            modparam("jsonrpcs", "dgram_socket", "{self.folder}/mi.sock")
            modparam("ctl", "binrpc", "unix:{self.folder}/kamailio_ctl")
        """
        path = self._write_configuration(textwrap.dedent(control))
        search = f"{self.module_folder}:{modules}"
        return [program, "-DD", "-E", "-f", path, "-L", search, "-Y", self.folder, "-w", self.folder, "-m", 512], {}


class OpenSips(ScriptedServer):
    name = "opensips"
    commands = ("rph_reload", "rph_pools", "get_statistics")

    def statistics(self, group: str) -> dict[str, int]:
        found = self.command(self.commands[2], [f"{group}:"])
        return {name.partition(":")[2]: value for name, value in found.items()}

    def udp_workers(self) -> list[Path]:
        found = self.command("ps")["Processes"]
        return [Path("/proc", str(it["PID"])) for it in found if "SIP receiver udp" in it["Type"]]

    @classmethod
    def program(cls) -> Path:
        return Path(os.environ["OPENSIPS_SRC"], "opensips").resolve()

    def _prepare(self) -> tuple[list[object], dict[str, str]]:
        source = self.program().parent
        if self.version() < (3, 6):
            self.configuration = self.configuration.replace("append_msg_branch(", "append_branch(")
        start = f'stderror_enabled=yes\nsyslog_enabled=no\nmpath="{source}/modules/"\n'
        self.configuration = start + self.configuration.replace('"rph.so"', f'"{DIST}/opensips/rph.so"')
        return [self.program(), "-F", "-f", self._write_configuration(), "-w", self.folder, "-m", 512], {}


class Envoy(Server):
    name = "envoy"

    def reload(self, policy: str | None = None) -> None:
        with self.change_of_policy():
            (self.folder / "next.toml").write_text(self.policy_file.read_text() if policy is None else policy)
            (self.folder / "next.toml").replace(self.policy_file)

    @contextlib.contextmanager
    def change_of_policy(self) -> Iterator[None]:
        """Waits, at its end, until both filters have taken or refused the policy file."""
        pattern = "rph.*reload"
        before, errors = sum(self._stats(pattern).values()), self.counters()["reload_errors"]
        yield
        wait_for(lambda: sum(self._stats(pattern).values()) >= before + 2, "Envoy to see the file")
        if self.counters()["reload_errors"] > errors:
            raise ServerError(self.process.log())

    def update_listeners(self) -> None:
        before = self._stats("listener_manager.lds.update_")
        self._write_listeners()
        results = [f"listener_manager.lds.update_{result}" for result in ("success", "rejected")]
        wait_for(lambda: any(self._stats(name)[name] > before[name] for name in results), "the listener update")
        if self._stats(results[1])[results[1]] > before[results[1]]:
            raise ServerError(self.process.log())
        settled = "total_listeners_(warming|draining)|total_filter_chains_draining"
        wait_for(lambda: not any(self._stats(settled).values()), "the old listeners to go")

    def counters(self) -> dict[str, int]:
        """The sums over both filters."""
        sums: dict[str, int] = {}
        for name, value in self._stats("rph").items():
            sums[name.split(".")[-1]] = sums.get(name.split(".")[-1], 0) + value
        return sums

    def _stats(self, pattern: str) -> dict[str, int]:
        address = f"http://{LOOPBACK}:{self.admin_port}/stats?format=json&filter={pattern}"
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address, timeout=PATIENCE) as answer:
            return {entry["name"]: entry["value"] for entry in json.load(answer)["stats"] if "name" in entry}

    def _listeners_text(self) -> str:
        return self.listeners

    def _write_listeners(self) -> None:
        (self.folder / "next.yaml").write_text(self._listeners_text())
        (self.folder / "next.yaml").replace(self.folder / "listeners.yaml")

    def _prepare(self) -> tuple[list[object], dict[str, str]]:
        self.admin_port = free_port()
        bootstrap, self.listeners = self.configuration.split(f"# {self.folder}/listeners.yaml\n")
        (self.folder / "envoy.yaml").write_text(bootstrap.replace(": 9901 ", f": {self.admin_port} "))
        self._write_listeners()
        program = next((ROOT / ".build/venv").glob("lib/*/site-packages/envoy/_bin/envoy"))
        options = ["--concurrency", 2, "--disable-hot-restart", "--drain-time-s", 0, "--file-flush-interval-msec", 50]
        environment = {
            "ENVOY_DYNAMIC_MODULES_SEARCH_PATH": str(DIST / "envoy"),
            "RPH_COMPONENT": str(self.component or ""),
        }
        return [program, "-c", self.folder / "envoy.yaml", *options], environment


class InlineEnvoy(Envoy):
    """With the text of the policy as each `filter_config`."""

    def reload(self, policy: str | None = None) -> None:
        if policy is not None:
            self.policy_file.write_text(policy)
        self.update_listeners()

    def _listeners_text(self) -> str:
        policy = textwrap.indent(self.policy_file.read_text().strip() + "\n", " " * 18)
        return re.sub(r"(?<=value: \|\n)( {18}.*\n)+", lambda _: policy, self.listeners)


SERVERS: dict[str, type[Server]] = {server.name: server for server in (Kamailio, OpenSips, Envoy)}
