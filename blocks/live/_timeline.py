"""Give arriving samples their index, and so turn every loss into a gap."""

from collections.abc import Callable
from time import monotonic

from sinetrack.runtime import Array, InputError, Samples, Stream

from ._mailbox import Remarks

POLL = 0.05  # seconds that a receiver waits before it looks up
PACE_SECONDS = 10.0  # how long the samples' pace is watched before it is judged
PACE_TOLERANCE = 0.05


class Timeline:
    """Lives in the receiving thread. ``paced`` says that samples come as they are taken."""

    def __init__(self, put: Callable[[Samples], None], remarks: Remarks, paced: bool) -> None:
        self.remarks, self.paced = remarks, paced
        self.stream: Stream | None = None
        self.position = 0  # the index of the next sample
        self.watch_pace = paced
        self._put = put
        self._end = 0  # the index after the last sample, which came at `_arrived`
        self._arrived = self._looked = self._due = monotonic()
        self._quiet = 0.0
        self._interrupted = False
        self._stretch: tuple[float, int] | None = None  # a moment, and the position then

    def describe(self, stream: Stream) -> None:
        if self.stream is None:
            self.stream = stream.replace(live=True)
        elif len(stream.channels) != len(self.stream.channels):
            had, has = len(self.stream.channels), len(stream.channels)
            raise InputError(f"the input had {had} channel(s) and now has {has}")

    def resume(self, stream: Stream, position: int, ago: float) -> None:
        """Carry on from a run that had reached ``position`` so many seconds ago."""
        self.stream, self.position, self._end = stream, position, position
        self._arrived = monotonic() - ago
        self.interrupt()

    def add(self, data: Array) -> None:
        if not len(data):
            return
        assert self.stream
        now, rate = monotonic(), self.stream.rate
        if self._interrupted:
            by_clock = round((now - self._arrived) * rate) - len(data) if self.paced else 0
            self.position = max(self.position, self._end + max(1, by_clock))
            self._interrupted, self._stretch, self._due = False, None, now
        frame = Samples(self.stream, self.position, data)
        self.position = self._end = self.position + len(data)
        # A burst buys the time that it covers; a little less, or a fast clock would pile up credit.
        self._due = max(self._due, now) + 0.95 * len(data) / rate
        self._arrived = now
        self.heard()
        self._put(frame)
        if self.watch_pace:
            self._judge_pace(now, rate)

    def skip(self, count: int) -> None:
        """So many samples are lost. The stream begins with the first that is not."""
        if self._end:
            self.position += count

    def interrupt(self) -> None:
        """Samples are lost, and only the clock can tell how many."""
        self._interrupted = self._end > 0

    def heard(self) -> None:
        self._quiet, self._looked = 0.0, monotonic()

    def idle(self) -> None:
        """Nothing came. Only watched silence counts: a stall of ours is not the sender's."""
        now = monotonic()
        self._quiet += min(now - self._looked, 2 * POLL)
        self._looked = now

    def overdue(self, seconds: float) -> bool:
        """Whether the sender has been silent, and behind with its samples, for so long."""
        late = max(seconds, (self._due - self._arrived) / 4)  # a slow sender is also less punctual
        return self._quiet > seconds and self._looked - self._due > late

    def paused(self, seconds: float) -> bool:
        """The same, once there are samples: before them, nobody knows how often they come."""
        return self._end > 0 and self.overdue(seconds)

    def since_last(self) -> float:
        return monotonic() - self._arrived

    def _judge_pace(self, now: float, rate: float) -> None:
        if self._stretch is None:
            self._stretch = now, self.position
        elif (seconds := now - self._stretch[0]) > PACE_SECONDS:
            pace = (self.position - self._stretch[1]) / seconds
            self._stretch = now, self.position
            if abs(pace / rate - 1) > PACE_TOLERANCE:
                self.watch_pace = False
                self.remarks.warn(
                    "pace",
                    f"about {pace:.4g} samples come each second, but the rate is {rate:.6g} Hz; "
                    "if the rate is wrong, every frequency is wrong in proportion",
                )
