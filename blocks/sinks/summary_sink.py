"""A few words on a stream of estimates."""

import numpy as np

from sinetrack.runtime import Block, Estimates, Stream

from ._traces import channel_labels

FOLLOWED = {"frequency": ("frequency", 7, " Hz"), "q": ("Q", 5, "")}  # word, digits and unit


class SummarySink(Block):
    """Counts rows by status and follows each channel's frequency and Q, to tell at the end."""

    inputs = {"in": Estimates}
    outputs = {}
    state = ("rows", "statuses", "misfits", "count", "total", "least", "most", "std")

    def check(self) -> None:
        self.rows = self.misfits = 0

    def start(self, stream: Stream) -> None:
        self.stream = stream
        self.statuses = np.zeros(len(stream.labels.get("status", ())), np.int64)
        self.count, self.total = np.zeros((2, len(FOLLOWED), len(stream.channels)))
        self.least, self.most, self.std = np.full((3, len(FOLLOWED), len(stream.channels)), np.nan)

    def process(self, frame: Estimates) -> None:
        self.rows += frame.size * len(self.stream.channels)
        if len(self.statuses):
            codes = frame.columns["status"].ravel()
            self.statuses += np.bincount(codes, minlength=len(self.statuses))
        if "misfit" in frame.columns:
            self.misfits += int(np.count_nonzero(frame.columns["misfit"] > 0))
        for k, name in enumerate(FOLLOWED):
            if (values := frame.columns.get(name)) is not None:
                self.count[k] += np.isfinite(values).sum(axis=0)
                self.total[k] += np.nansum(values, axis=0)
                self.least[k] = np.fmin(self.least[k], np.fmin.reduce(values))
                self.most[k] = np.fmax(self.most[k], np.fmax.reduce(values))
            if (stds := frame.columns.get(name + "_std")) is not None:
                self.std[k] = np.fmax(self.std[k], np.fmax.reduce(stds))

    def finish(self) -> None:
        if not self.rows:
            self.note("no rows")
            return
        words = self.stream.labels.get("status", ())
        kinds = [f"{n} {word}" for word, n in zip(words, self.statuses, strict=True) if n]
        marked = (
            f"; {self.misfits} marked as misfit (more than noise is left over)"
            if self.misfits
            else ""
        )
        self.note(f"{self.rows} row{'s' * (self.rows != 1)}: {', '.join(kinds)}{marked}")
        if kinds == [f"{self.rows} missing_data"]:
            self.note("every window holds NaN or infinity; raw samples may have another --dtype")
        elif words and not self.count[0].any():
            self.note(
                "no row has a tone; a weak one needs a longer window or a band, "
                "and a fast sweep or spikes a shorter window"
            )
        for place, label in enumerate(channel_labels(self.stream)):
            if told := [self._tell(k, place) for k, n in enumerate(self.count[:, place]) if n]:
                self.note(f"channel {label}: {', '.join(told)}")

    def _tell(self, k: int, place: int) -> str:
        name, digits, unit = list(FOLLOWED.values())[k]
        count, least, most = self.count[k, place], self.least[k, place], self.most[k, place]
        value, std = f"{self.total[k, place] / count:.{digits}g}", self.std[k, place]
        if count == 1:
            return f"{name} {value}{'' if np.isnan(std) else f' ± {std:.3g}'}{unit}"
        return f"mean {name} {value}{unit} (from {least:.{digits}g} to {most:.{digits}g})"
