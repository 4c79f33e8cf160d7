"""A few words on a stream of estimates."""

import numpy as np

from sinetrack.runtime import Block, Estimates, Stream

from ._traces import channel_labels


class SummarySink(Block):
    """Counts rows by status and follows each channel's frequency; says both when the input ends."""

    inputs = {"in": Estimates}
    outputs = {}
    state = ("rows", "statuses", "misfits", "count", "total", "least", "most")

    def check(self) -> None:
        self.rows = self.misfits = 0

    def start(self, stream: Stream) -> None:
        self.stream = stream
        self.statuses = np.zeros(len(stream.labels.get("status", ())), np.int64)
        self.count, self.total = np.zeros((2, len(stream.channels)))
        self.least, self.most = np.full((2, len(stream.channels)), np.nan)

    def process(self, frame: Estimates) -> None:
        self.rows += frame.size * len(self.stream.channels)
        if len(self.statuses):
            codes = frame.columns["status"].ravel()
            self.statuses += np.bincount(codes, minlength=len(self.statuses))
        if "misfit" in frame.columns:
            self.misfits += int(np.count_nonzero(frame.columns["misfit"] > 0))
        if (frequency := frame.columns.get("frequency")) is not None:
            self.count += np.isfinite(frequency).sum(axis=0)
            self.total += np.nansum(frequency, axis=0)
            self.least = np.fmin(self.least, np.fmin.reduce(frequency))
            self.most = np.fmax(self.most, np.fmax.reduce(frequency))

    def finish(self) -> None:
        if not self.rows:
            self.note("no rows")
            return
        words = self.stream.labels.get("status", ())
        kinds = [f"{n} {word}" for word, n in zip(words, self.statuses, strict=True) if n]
        marked = f"; {self.misfits} marked as misfit" if self.misfits else ""
        self.note(f"{self.rows} row{'s' * (self.rows != 1)}: {', '.join(kinds)}{marked}")
        for place, label in enumerate(channel_labels(self.stream)):
            if count := self.count[place]:
                span = f" (from {self.least[place]:.7g} to {self.most[place]:.7g})" * int(count > 1)
                mean = self.total[place] / count
                self.note(f"channel {label}: mean frequency {mean:.7g} Hz{span}")
