"""The main process's part in a run: give orders, keep checkpoints, and restart who dies.

The run waits until every process is ready, runs until every stage is done, and only then lets
the workers, and last itself, put their outputs in place.
"""

import errno
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Protocol

from ..block import Context
from ..errors import InputError, RunError
from ..link.port import Port, wait
from .assign import MAIN
from .job import Orders
from .packing import pack, unpack
from .settings import Placement
from .shards import original
from .site import Site
from .tally import Tally
from .worker import LEAVE

QUIET = 5.0  # seconds of silence from another machine before a warning


class Launcher(Protocol):
    def start(self, name: str, job: bytes) -> None: ...
    def ended(self) -> dict[str, str]: ...
    def close(self) -> None: ...


@dataclass
class Member:
    """A worker, as the main process knows it."""

    launcher: Launcher
    job: Callable[[int], bytes]  # for an attempt
    stages: list[str]
    port: Port
    attempt: int = 0
    restarts: int = 0
    token: str = ""  # of its present process, once that has called
    retired: set[str] = field(default_factory=set)
    route: bytes | None = None
    serial: int = -1  # of the last report taken in
    told: Orders | None = None
    heard: float = field(default_factory=time.monotonic)
    missed: bool = False
    left: bool = False
    said: dict[tuple[Any, ...], str] = field(default_factory=dict)  # notes, and by which token


class Coordinator:
    def __init__(
        self,
        site: Site,
        members: Mapping[str, Member],
        placement: Placement,
        context: Context,
        tally: Tally,
    ) -> None:
        self.site, self.members, self.tally = site, members, tally
        self.placement, self.context = placement, context
        self.ports = list({member.port: None for member in members.values()})
        self.launchers = list({member.launcher: None for member in members.values()})
        self.orders = Orders()
        self.saved: dict[str, bytes] = {}  # each stage's checkpoint
        self.ready: set[str] = set()  # processes
        self.done: set[str] = set()  # stages
        self.closed: set[str] = set()
        self.stages = {stage.name for stage in tally.layout.stages}
        self.stop_time: float | None = None

    def run(self, on_progress: Callable[[int, int | None], None] | None) -> None:
        try:
            for name, member in self.members.items():
                member.launcher.start(name, member.job(0))
            self.site.start({})
            while self.closed != self.stages:
                self._listen()
                self._watch()
                self._decide()
                if on_progress:
                    on_progress(*self.tally.progress())
        finally:
            self._dismiss()

    def _listen(self) -> None:
        wait(self.ports, [self.site.bell.fileno()])
        for port in self.ports:
            port.tend()
            while message := port.receive():
                try:
                    name, attempt, token, serial, events = unpack(message[1])
                    member = self.members[name]
                except (ValueError, TypeError, KeyError):
                    port.refuse("it is no worker's report")
                    continue
                if attempt == member.attempt and token not in member.retired:
                    self._hear(name, message[0], token, serial, events)
                else:  # from a process that has been replaced
                    port.peer = message[0]
                    port.send(pack([serial, asdict(Orders("exit")), None]))
        for event in self.site.events():
            self._take(MAIN, *event)

    def _hear(
        self, name: str, route: bytes | None, token: str, serial: int, events: Sequence[Any]
    ) -> None:
        member = self.members[name]
        if member.token not in ("", token):
            self._retire(name, "was lost, and Dask ran it again")
        member.token, member.route, member.heard = token, route, time.monotonic()
        news, member.serial = serial > member.serial, max(serial, member.serial)
        # Nothing below can lose a checkpoint, so the worker need not wait for it.
        self._tell(member)
        for event in events if news else ():
            self._take(name, *event)

    def _tell(self, member: Member) -> None:
        saved = None
        if member.serial == 0:
            saved = {name: self.saved[name] for name in member.stages if name in self.saved}
        member.port.peer, member.told = member.route, self.orders
        member.port.send(pack([member.serial, asdict(self.orders), saved]))

    def _take(self, process: str, kind: str, *data: Any) -> None:
        member = self.members.get(process)
        match kind, data:
            case "note", (level, block, text):
                # A restarted worker says again what it said after its checkpoint.
                if not member or member.said.setdefault(data, member.token) == member.token:
                    self.context.listener(level, block, text)
                if member and len(member.said) > 1000:
                    del member.said[next(iter(member.said))]
            case "ready", (addresses,):
                self.ready.add(process)
                self.orders = replace(self.orders, addresses=self.orders.addresses | addresses)
            case "checkpoint", (stage, state):
                self.saved[stage] = state
            case "progress", (stage, figures, progress) if stage not in self.done:
                self.tally.update(stage, figures, progress)
            case "done", (stage, figures, progress, results):
                self.done.add(stage)
                self.tally.update(stage, figures, progress)
                self.tally.results |= results
            case "closed", (stage,):
                self.closed.add(stage)
            case "left", () if member:
                member.left = True
            case "failed", _ if self.orders.phase != "exit":
                raise _exception(*data)

    def _watch(self) -> None:
        for launcher in self.launchers:
            for name, how in launcher.ended().items():
                member = self.members[name]
                if self.closed.issuperset(member.stages):
                    member.left = True
                    continue
                self._retire(name, how)
                member.attempt += 1
                launcher.start(name, member.job(member.attempt))
        for name, member in self.members.items():
            if member.port.keys and self.placement.cluster and not member.left:
                silent = time.monotonic() - member.heard
                if silent > self.placement.cluster.timeout:
                    raise RunError(
                        f'worker "{name}" has not reached {member.port.address} in {silent:.0f} s; '
                        'check its host, the firewall, and "listen" under "cluster"'
                    )
                if silent > QUIET and member.token and not member.missed:
                    self._warn(name, f"has not been heard from for {QUIET:g} s; waiting")
                member.missed = silent > QUIET

    def _retire(self, name: str, how: str) -> None:
        member, most = self.members[name], self.placement.max_restarts
        member.retired.add(member.token)
        member.token, member.serial, member.heard = "", -1, time.monotonic()
        if member.restarts == most:
            stages = [stage for stage in self.tally.layout.stages if stage.process == name]
            blocks = ", ".join(dict.fromkeys(original(b) for stage in stages for b in stage.specs))
            raise RunError(
                f'worker "{name}" ({blocks}) {how}, and "max_restarts" ({most}) is used up'
            )
        member.restarts += 1
        self.tally.restarts[name] = member.restarts
        self.ready.discard(name)
        self.done.difference_update(member.stages)
        self._warn(name, f"{how}; restart {member.restarts} of at most {most}")

    def _warn(self, name: str, text: str) -> None:
        self.context.listener(logging.WARNING, "", f'worker "{name}" {text}')

    def _decide(self) -> None:
        orders = self.orders
        if orders.phase == "wait" and len(self.ready) > len(self.members):
            orders = replace(orders, phase="run")
        if orders.phase == "run" and self.done == self.stages:
            orders = replace(orders, phase="close")
        if self.context.stopping:
            self.stop_time = self.stop_time or time.monotonic()
            waited, deadline = time.monotonic() - self.stop_time, self.placement.stop_deadline
            orders = replace(orders, stopping=True, hurry=waited > deadline / 2)
            if waited > deadline and orders.phase != "close" or waited > deadline + LEAVE:
                late = sorted(map(original, self.stages - self.done or self.stages - self.closed))
                raise RunError(
                    f'"stop_deadline" ({deadline:g} s) passed with work left in the blocks from '
                    f"{', '.join(dict.fromkeys(late))} on"
                )
        self._order(orders)

    def _order(self, orders: Orders) -> None:
        self.orders = orders
        for member in self.members.values():
            if member.token and member.told != orders:
                self._tell(member)
        workers_closed = all(self.closed.issuperset(m.stages) for m in self.members.values())
        early = orders.phase == "close" and not workers_closed
        self.site.obey(replace(orders, phase="run") if early else orders)

    def _dismiss(self) -> None:
        """Whatever happened, let the blocks close and have their last word."""
        deadline = time.monotonic() + LEAVE
        self._order(Orders("exit"))
        while time.monotonic() < deadline:
            if all(member.left or not member.token for member in self.members.values()):
                break
            self._listen()
        self.site.leave(deadline - time.monotonic())
        for event in self.site.events():
            self._take(MAIN, *event)


def _exception(kind: str, text: str, block: str, trace: str) -> Exception:
    if kind == "pipe":
        return BrokenPipeError(errno.EPIPE, "Broken pipe")
    error = InputError(text) if kind == "input" else RunError(text)
    if isinstance(error, InputError):
        error.block = original(block)
    error.__cause__ = RuntimeError(f"where it happened:\n\n{trace}")
    return error
