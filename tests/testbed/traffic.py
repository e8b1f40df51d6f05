"""Steady calls through several servers to one trunk, whose lines are counted at the next hop."""

import random
import time
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from . import LOOPBACK
from .process import PATIENCE
from .sip import Call, Message, NextHop, Phone

ROUTINE, FLASH = "dsn.routine", "dsn.flash"
TICK = 0.02


@dataclass
class Caller:
    call: Call
    value: str
    ends_at: float
    # The calls that were fully set up when this one was dialled.
    older: set[str]
    is_answered: bool = False
    has_hung_up: bool = False


class Traffic:
    """Each phone offers 50 routine calls a second, of a second each, and one flash call after another."""

    def __init__(self, hop: NextHop, phones: Sequence[Phone]) -> None:
        self.hop, self.phones, self.random = hop, list(phones), random.Random(1)
        self.callers: dict[str, Caller] = {}
        self.lines: set[str] = set()
        # For each call that reaches the trunk: its value, the lines in use, and those set up since it was dialled.
        self.arrivals: list[tuple[str, set[str], set[str]]] = []
        self.outcomes = Counter[tuple[str, str]]()
        self._arrived, self._acknowledged, self._preempted = set[str](), set[str](), set[str]()

    def peak(self, value: str) -> int:
        """The most lines in use at an arrival. SIP cannot end a call in the moment when its INVITE or
        its answer is on the way, so one that was preempted then is left out."""
        counts = (len(lines - (new & self._preempted)) for it, lines, new in self.arrivals if it == value)
        return max(counts, default=0)

    def run(self, seconds: float = 0, until: Callable[[], object] = lambda: True) -> None:
        began = time.monotonic()
        while (elapsed := time.monotonic() - began) < seconds or not until():
            if elapsed > seconds + PATIENCE:
                raise TimeoutError(f"gave up waiting, with these outcomes: {self.outcomes}")
            for phone in self.phones:
                self._dial(phone, ROUTINE, self.random.uniform(0.5, 1.5))
                if not any(it.value == FLASH and it.call.phone is phone for it in self.callers.values()):
                    self._dial(phone, FLASH, 0.1)
            self._tend()

    def settle(self) -> None:
        """Until each call has its answer, and the flash calls are over."""
        self._wait(lambda: all(it.is_answered and it.value != FLASH for it in self.callers.values()))

    def finish(self) -> None:
        self._wait(lambda: not self.callers)

    def lose(self, phone: Phone) -> set[str]:
        """Its server has died. Gives the calls that go on without it, and so keep their lines."""
        self.phones.remove(phone)
        lost = {name for name, it in self.callers.items() if it.call.phone is phone}
        self.callers = {name: it for name, it in self.callers.items() if name not in lost}
        return lost & self.lines

    def _wait(self, condition: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(f"these calls hang: {list(self.callers.values())[:5]}")
            self._tend()

    def _dial(self, phone: Phone, value: str, seconds: float) -> None:
        call = Call(phone, self.hop, value).send()
        self.callers[call.id] = Caller(call, value, time.monotonic() + seconds, self.lines & self._acknowledged)

    def _tend(self) -> None:
        for caller in self.callers.values():
            if caller.is_answered and not caller.has_hung_up and caller.ends_at < time.monotonic():
                # A server frees the unit before it relays the BYE.
                self.lines.discard(caller.call.id)
                caller.has_hung_up = True
                caller.call.send_within("BYE")
        until = time.monotonic() + TICK
        while time.monotonic() < until:
            for message in _take(self.hop.poll(0.002)):
                self._at_next_hop(message)
            for message in [it for phone in self.phones for it in _take(phone.poll())]:
                self._at_phone(message)

    def _at_next_hop(self, message: Message) -> None:
        name = message.get("Call-ID")
        if message.status or message.method == "ACK":
            self._acknowledged.add(name)
            return
        if message.method != "INVITE":
            self.lines.discard(name)
        elif name not in self._arrived:
            self._arrived.add(name)
            self.lines.add(name)
            older = self.callers[name].older if name in self.callers else self._acknowledged
            self.arrivals.append((message.get("Resource-Priority"), self.lines.copy(), self.lines - older))
        message.answer(200, [f"Contact: <sip:callee@{LOOPBACK}:{self.hop.port}>"])

    def _at_phone(self, message: Message) -> None:
        if not message.status:
            message.answer(200)
        caller = self.callers.get(message.get("Call-ID"))
        if not caller or (message.status or 200) < 200:
            return
        if message.status == 200 and message.method == "INVITE":
            caller.call.acknowledge(message)
            caller.is_answered = True
            return
        if message.method == "INVITE":
            caller.call.acknowledge(message)
        is_preempted = not message.status or "preemption" in message.get("Reason")
        outcome = "preempted" if is_preempted else "completed" if message.status == 200 else str(message.status)
        if is_preempted:
            self._preempted.add(caller.call.id)
        self.outcomes[caller.value, outcome] += 1
        del self.callers[caller.call.id]


def _take(backlog: list[Message]) -> list[Message]:
    taken = backlog.copy()
    backlog.clear()
    return taken
