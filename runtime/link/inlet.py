"""A link's receiver as the source of a graph."""

from collections.abc import Iterator, Mapping
from typing import Any

import zmq

from ..block import Idle, Source
from ..frames import Frame
from .port import TICK
from .receiver import Receiver


class Inlet(Source):
    """A worker confirms what an inlet gave only once a checkpoint holds it."""

    outputs: Mapping[str, type[Frame]] = {"out": Frame}

    def attach(self, receiver: Receiver) -> None:
        self.receiver, self.port = receiver, receiver.port
        self.port.warn, self.port.counts = self.warn, self.counts

    def frames(self) -> Iterator[Frame | Idle]:
        receiver, port = self.receiver, self.port
        port.counts = self.counts  # a restart replaces them
        quiet = Idle(TICK, (port.socket.getsockopt(zmq.FD),))  # type: ignore[arg-type]
        while not receiver.ended:
            if frame := receiver.take():
                yield frame
            else:
                # This rest also comes between the last frame and the end, for a last checkpoint.
                yield Idle(0) if receiver.ended or port.readable() else quiet

    def save(self) -> dict[str, Any]:
        return self.receiver.save()

    def restore(self, state: Mapping[str, Any]) -> None:
        self.receiver.restore(state)
