"""What passes from the thread that receives to the thread that runs the graph."""

import logging
import threading
import time
from collections import Counter, deque

import numpy as np

from sinetrack.runtime import Block, Samples
from sinetrack.runtime.workers.bell import Bell

FRAME_OVERHEAD = 400  # bytes that a frame costs beside its samples
LARGEST_FRAME = 1 << 21  # bytes; a backlog leaves in frames of about this size
FREE_REPEATS = 5  # so many messages of a kind are shown, and after them one a minute


class Remarks:
    """Counts and messages for a block, which any thread may add and the graph's thread delivers."""

    def __init__(self) -> None:
        self.voice = threading.Lock()  # whoever holds it keeps the messages waiting
        self._lock = threading.Lock()
        self._counts: Counter[str] = Counter()
        self._texts: list[tuple[int, str]] = []
        self._said: dict[str, tuple[int, float]] = {}  # kind: how often, and when last

    def count(self, what: str, number: int = 1) -> None:
        with self._lock:
            self._counts[what] += number

    def note(self, kind: str, text: str) -> None:
        self._say(logging.INFO, kind, text)

    def warn(self, kind: str, text: str) -> None:
        self._say(logging.WARNING, kind, text)

    def unparsed(self, what: str, content: bytes | str | None = None) -> None:
        self.count("unparsed")
        # repr keeps a sender's control characters away from the terminal
        shown = "" if content is None else f": {content[:60]!r}{'…' if content[60:] else ''}"
        self.warn("unparsed", f"could not read {what}{shown}")

    def deliver(self, block: Block) -> None:
        if not (self._counts or self._texts) or not self.voice.acquire(blocking=False):
            return
        try:
            with self._lock:
                counts, texts, self._counts, self._texts = self._counts, self._texts, Counter(), []
            block.counts.update(counts)
            for level, text in texts:
                block.context.listener(level, block.name, text)
        finally:
            self.voice.release()

    def _say(self, level: int, kind: str, text: str) -> None:
        with self._lock:
            times, last = self._said.get(kind, (0, 0.0))
            if times < FREE_REPEATS or time.monotonic() - last > 60:
                self._said[kind] = times + 1, time.monotonic()
                self._texts.append((level, text))


class Mailbox:
    """At most ``limit`` bytes of frames. When full, ``put`` waits if lossless, or drops the oldest.

    ``bell`` rings whenever there may be something to take.
    """

    def __init__(self, limit: int, lossless: bool, remarks: Remarks) -> None:
        self.limit, self.lossless, self.remarks = limit, lossless, remarks
        self.held_back = False  # the sender was made to wait
        self._frames: deque[Samples] = deque()
        self._bytes = 0
        self._closing = False
        self._room = threading.Condition()
        self.bell = Bell()

    def put(self, frame: Samples) -> None:
        with self._room:
            while self._bytes >= self.limit and not self._closing:
                if self.lossless:
                    self.held_back = True
                    self._room.wait()
                else:
                    self.remarks.count("dropped", self._pop().size)
                    self.remarks.warn("dropped", "the graph is too slow: dropping old samples")
            was_empty = not self._frames
            self._frames.append(frame)
            self._bytes += frame.data.nbytes + FRAME_OVERHEAD
        if was_empty:
            self.bell.ring()

    def take(self) -> Samples | None:
        """The oldest samples, joined as far as they have no gap."""
        with self._room:
            if not self._frames:
                self.bell.clear()
                return None
            parts, before = [self._pop()], self._bytes
            while self._frames and before - self._bytes < LARGEST_FRAME:
                if self._frames[0].index != parts[-1].index + parts[-1].size:
                    break
                parts.append(self._pop())
            self._room.notify()
        if len(parts) == 1:
            return parts[0]
        data = np.concatenate([part.data for part in parts])
        return Samples(parts[0].stream, parts[0].index, data)

    def lift_limit(self) -> None:
        """The run is ending: let the receiver hand in what it still holds."""
        with self._room:
            self._closing = True
            self._room.notify()

    def _pop(self) -> Samples:
        frame = self._frames.popleft()
        self._bytes -= frame.data.nbytes + FRAME_OVERHEAD
        return frame
