"""Bring the frames of several inputs together by index."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

from .errors import InputError
from .frames import Frame


class Join:
    """Gives the items that all inputs have. An item that one input lacks is lost to all."""

    def __init__(self, ports: Sequence[str]) -> None:
        self.waiting: dict[str, deque[Frame]] = {port: deque() for port in ports}
        self.ended: set[str] = set()
        self.unmatched = 0

    def add(self, port: str, frame: Frame) -> Iterator[dict[str, Frame]]:
        self.waiting[port].append(frame)
        queues = self.waiting.values()
        while all(queues):
            begin = max(queue[0].index for queue in queues)
            end = min(queue[0].index + queue[0].size for queue in queues)
            parts = {name: self._take(queue, begin, end) for name, queue in self.waiting.items()}
            if begin < end:
                yield parts
        self._drop_hopeless()

    def end(self, port: str) -> None:
        self.ended.add(port)
        self._drop_hopeless()

    def _take(self, queue: deque[Frame], begin: int, end: int) -> Frame:
        """Remove the items before ``end``, and give those from ``begin`` on."""
        head = queue[0]
        first, last = begin - head.index, end - head.index
        if last <= 0:
            return head
        queue.popleft()
        if last < head.size:
            queue.appendleft(head.cut(last, head.size))
        self.unmatched += min(first, last)
        return head.cut(first, last) if first < last and last - first < head.size else head

    def _drop_hopeless(self) -> None:
        if any(not self.waiting[port] for port in self.ended):
            for queue in self.waiting.values():
                self.unmatched += sum(frame.size for frame in queue)
                queue.clear()


def check_in_step(frames: dict[str, Frame]) -> None:
    """Refuse to join streams in which one index means different times."""
    (first, a), *others = ((port, frame.stream) for port, frame in frames.items())
    for port, b in others:
        if not math.isclose(a.rate / a.hop, b.rate / b.hop, rel_tol=1e-9):
            raise InputError(
                f'input "{first}" has {a.rate / a.hop:g} items a second and "{port}" has '
                f"{b.rate / b.hop:g}; inputs that are joined need the same rate and hop"
            )
        if abs(a.start - b.start) * a.rate > 0.5:
            raise InputError(
                f'input "{first}" starts at {a.start:g} s and "{port}" at {b.start:g} s; '
                "inputs that are joined need the same start"
            )
