"""Child processes that leave nothing running."""

import contextlib
import os
import random
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TypeVar

from . import LOOPBACK

T = TypeVar("T")

# Only to end a wait that has gone wrong; nothing is expected to take this long.
PATIENCE = float(os.environ.get("RPH_TEST_PATIENCE", "30"))
IMAGE = "memfd:rph-policy"
_unused_ports = random.sample(range(10000, 25000), 15000)

# The children are in sessions of their own, so only our clean-up ends them.
for _ending in (signal.SIGTERM, signal.SIGHUP):
    signal.signal(_ending, signal.default_int_handler)


def free_port() -> int:
    """A port that is free for both UDP and TCP, below those that the system hands out."""
    while True:
        port = _unused_ports.pop()
        with contextlib.suppress(OSError), socket.socket() as tcp, socket.socket(type=socket.SOCK_DGRAM) as udp:
            tcp.bind((LOOPBACK, port))
            udp.bind((LOOPBACK, port))
            return port


def wait_for(condition: Callable[[], T | None], what: str) -> T:
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"gave up waiting for {what}")
        time.sleep(0.02)
    return result


def kib(process: Path, *kinds: str) -> int:
    """The sum of these figures in the smaps_rollup of a /proc folder."""
    lines = (line.split() for line in (process / "smaps_rollup").read_text().splitlines())
    return sum(int(size) for kind, size, *_ in lines if kind.removesuffix(":") in kinds)


class Process:
    """A command in a process group of its own, with its output in a file."""

    def __init__(
        self,
        command: Sequence[object],
        log: Path,
        environment: Mapping[str, str] | None = None,
        *,
        takes_input: bool = False,
    ) -> None:
        self.log_file = log
        with log.open("wb") as output:
            self.child = subprocess.Popen(
                [str(word) for word in command],
                stdin=subprocess.PIPE if takes_input else subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                cwd=log.parent,
                env={**os.environ, **(environment or {})},
                start_new_session=True,
            )

    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def send(self, data: bytes) -> None:
        if self.child.stdin:
            os.write(self.child.stdin.fileno(), data)

    def members(self) -> list[Path]:
        """The /proc folders of its process group."""
        found = []
        for folder in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if os.getpgid(int(folder.name)) == self.child.pid:
                    found.append(folder)
        return found

    def cpu_seconds(self) -> float:
        threads = [path for folder in self.members() for path in folder.glob("task/*/schedstat")]
        return sum(int(path.read_text().split()[0]) for path in threads) / 1e9

    def memory_kib(self, kind: str) -> list[int]:
        """One figure of smaps_rollup, such as Pss, for each process."""
        return [kib(folder, kind) for folder in self.members()]

    def images(self) -> set[str]:
        """The inodes of the policy images that its processes have mapped or open."""
        found = set()
        for folder in self.members():
            found |= {line.split()[4] for line in (folder / "maps").read_text().splitlines() if IMAGE in line}
            for link in (folder / "fd").iterdir():
                with contextlib.suppress(OSError):
                    found |= {str(link.stat().st_ino)} if IMAGE in str(link.readlink()) else set()
        return found

    def signal(self, number: int) -> None:
        """Sends it to the whole process group."""
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.child.pid, number)

    def kill(self) -> None:
        self.signal(signal.SIGKILL)
        self.child.wait()

    def stop(self) -> None:
        self.signal(signal.SIGCONT)
        self.child.terminate()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.child.wait(PATIENCE)
        self.signal(signal.SIGKILL)
        self.child.communicate()
