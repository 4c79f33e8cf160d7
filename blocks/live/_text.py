"""Text that arrives as a stream, as messages or as datagrams."""

from ._columns import Columns
from ._lines import Lines

DATAGRAMS_TO_LEARN = 4


class Text:
    """The counterpart of ``Raw``."""

    def __init__(self, lines: Lines, columns: Columns) -> None:
        self.lines, self.columns = lines, columns
        self.feed, self.message = lines.feed, lines.message
        self._held: list[bytes] = []
        self._spanning: bool | None = None  # whether a line may go on in the next datagram
        self._rows = 1  # in the last datagram

    def datagram(self, data: bytes) -> None:
        self._held.append(data)
        if self._spanning is None and len(self._held) < DATAGRAMS_TO_LEARN:
            return
        self._flush()

    def samples_in(self, size: int) -> float:
        return self._rows

    def lose(self, packets: int, size: int) -> None:
        self._flush()
        self.lines.cut()
        self.columns.lose(packets * self._rows)

    def interrupt(self) -> None:
        self._flush()
        self.lines.interrupt()
        self.columns.interrupt()

    def pause(self) -> None:
        self._flush()
        self.lines.cut()
        self.columns.interrupt()

    def end(self, stopped: bool) -> None:
        self._flush()
        self.lines.end(stopped)
        self.columns.end()

    def _flush(self) -> None:
        held, self._held = self._held, []
        if held and self._spanning is None:
            self._spanning = _lines_span(held)
        for data in held:
            before = self.lines.rows
            (self.feed if self._spanning else self.message)(data)
            self._rows = self.lines.rows - before or self._rows


def _lines_span(datagrams: list[bytes]) -> bool:
    """Whether the sender cuts a stream of lines anywhere, or ends a line with each datagram."""
    if all(data.endswith(b"\n") for data in datagrams):
        return False
    if any(data.endswith((b"\n", b"\r")) or data.startswith(b"\n") for data in datagrams):
        return True
    if not all(b"\n" in data for data in datagrams):
        return any(b"\n" in data for data in datagrams)
    # The two ends that meet at a cut are as long as one line; two whole lines are twice that.
    pieces = [[len(line) for line in data.split(b"\n")] for data in datagrams]
    inner = [size for sizes in pieces for size in sizes[1:-1]] or pieces[0][:1]
    joints = [a[-1] + b[0] for a, b in zip(pieces, pieces[1:], strict=False)] or [0]
    return sum(joints) / len(joints) < 1.5 * sum(inner) / len(inner)
