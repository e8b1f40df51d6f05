"""A real Redis, or what RPH_TEST_STORE names, and the servers that share it."""

import contextlib
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Self

from . import LOOPBACK
from .process import PATIENCE, Process, free_port, wait_for
from .recipes import with_parameters
from .servers import Change, ScriptedServer


class Redis:
    """`lines` are those of its configuration file. It keeps nothing on disk."""

    def __init__(self, *lines: str, is_sentinel: bool = False) -> None:
        self.port, self.folder = free_port(), Path(tempfile.mkdtemp(prefix="rph-"))
        self.url = f"redis://{LOOPBACK}:{self.port}"
        self.options = ["--sentinel"] if is_sentinel else ["--save", "", "--repl-diskless-sync-delay", "0"]
        (self.folder / "store.conf").write_text("\n".join([f"port {self.port}", f"bind {LOOPBACK}", *lines, ""]))
        self.start()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.stop()
        shutil.rmtree(self.folder)

    def start(self) -> None:
        program = os.environ.get("RPH_TEST_STORE", "redis-server")
        self.process = Process([program, self.folder / "store.conf", *self.options], self.folder / "log")
        wait_for(self._is_up, "the store to start")

    def command(self, *words: object) -> str:
        line = ["redis-cli", "-h", LOOPBACK, "-p", *map(str, [self.port, *words])]
        return subprocess.run(line, capture_output=True, text=True, timeout=PATIENCE).stdout.strip()

    def _is_up(self) -> bool:
        if self.process.child.poll() is not None:
            raise RuntimeError(self.process.log())
        return self.command("PING") != ""


class Failover(contextlib.ExitStack):
    """A master, its replica and three Sentinels."""

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as started:
            self.master = started.enter_context(Redis())
            self.replica = started.enter_context(Redis(f"replicaof {LOOPBACK} {self.master.port}"))
            wait_for(lambda: "state=online" in self.master.command("INFO", "replication"), "the replica")
            watch = [f"monitor main {LOOPBACK} {self.master.port} 2", "down-after-milliseconds main 1000"]
            lines = [f"sentinel {line}" for line in [*watch, "failover-timeout main 3000"]]
            self.sentinels = [started.enter_context(Redis(*lines, is_sentinel=True)) for _ in range(3)]
            ready = "slaves=1,sentinels=3"
            wait_for(lambda: all(ready in it.command("INFO", "sentinel") for it in self.sentinels), "the Sentinels")
            self.push(started.pop_all())
        self.url = "redis+sentinel://" + ",".join(f"{LOOPBACK}:{it.port}" for it in self.sentinels) + "/main"
        return self


def joining(url: str, **parameters: str | int) -> Change:
    """The change to a server's configuration that gives it a store."""
    return with_parameters(store=url, **parameters)


def wait_until_shared(*servers: ScriptedServer) -> None:
    """Until each decides with the store, and has seen these servers and no other live one."""

    def is_sharing(server: ScriptedServer) -> bool:
        pool = server.pool()
        return bool(pool["store"] == "up" and [it["state"] for it in pool["servers"]].count("live") == len(servers))

    wait_for(lambda: all(map(is_sharing, servers)), "the servers to share the pool")
