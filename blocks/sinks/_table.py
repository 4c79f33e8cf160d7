"""A frame as rows of a table, and the base of the sinks that write such rows to a file."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sinetrack.runtime import Array, Block, Estimates, Frame, Stream, Windows, param
from sinetrack.runtime.staging import StagedFile

Words = Mapping[str, tuple[str, ...]]


def coded_rows(frame: Any) -> tuple[dict[str, Array], Words]:
    """The frame's rows as flat columns, and the words of those columns that hold codes.

    Estimates and windows give a row for each item and channel; samples give a row for each item
    with a column for each channel. Complex values and vectors take several columns.
    """
    stream: Stream = frame.stream
    if not isinstance(frame, Estimates | Windows):
        columns = {"time": frame.times()}
        for name, values in zip(stream.channels, frame.data.T, strict=True):
            while name in columns:
                name += "_"
            columns |= _flat(name, values)
        return columns, {}
    width = len(stream.channels)
    columns = {
        "time": np.repeat(frame.times(), width),
        "channel": np.tile(np.arange(width), frame.size),
    }
    given = frame.columns if isinstance(frame, Estimates) else {"sample": frame.view()}
    for name, values in given.items():
        columns |= _flat(name, values.reshape(frame.size * width, *values.shape[2:]))
    words = {name: words for name, words in stream.labels.items() if name in columns}
    return columns, {"channel": stream.channels, **words}


def rows(frame: Frame) -> dict[str, Array]:
    """As ``coded_rows``, with words in place of codes."""
    return spell(*coded_rows(frame))


def spell(columns: Mapping[str, Array], words: Words) -> dict[str, Array]:
    return {
        name: word_values(name, words[name])[values] if name in words else values
        for name, values in columns.items()
    }


def word_values(column: str, words: tuple[str, ...]) -> Array:
    """Channels that have only a number are given as that number."""
    if column == "channel" and all(w.isdecimal() and w == str(int(w[:18])) for w in words):
        return np.array([int(word) for word in words])
    return np.array(words)


def _flat(name: str, values: Array) -> dict[str, Array]:
    if values.ndim > 1:
        parts = (_flat(f"{name}_{i}", values[:, i]) for i in range(values.shape[1]))
        return {key: column for part in parts for key, column in part.items()}
    if values.dtype.kind == "c":
        return {f"{name}_real": values.real, f"{name}_imag": values.imag}
    return {name: values}


class FileSink(Block):
    """Writes to a file that takes its name only if the run succeeds. ``encode`` gives the bytes."""

    path: Path = param(Path("-"), "the file, or - for standard output")

    inputs = {"in": Frame}
    outputs = {}

    def writes(self) -> Iterable[Path]:
        return [Path("/dev/stdout") if self.path == Path("-") else self.path]

    def open(self) -> None:
        self.staged = StagedFile(self.path, self.context.run_id)
        self.first = True
        self.live = False

    def start(self, stream: Stream) -> None:
        self.live = stream.live

    def encode(self, frame: Frame, first: bool) -> bytes:
        raise NotImplementedError

    def process(self, frame: Frame) -> None:
        self.staged.file.write(self.encode(frame, self.first))
        self.staged.file.flush()  # a row leaves as soon as it is known
        self.first = False

    def save(self) -> dict[str, Any]:
        return {"mark": self.staged.mark(), "first": self.first}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.staged.rewind(state["mark"])
        self.first = state["first"]

    def close(self, ok: bool) -> None:
        if ok and self.first and self.context.stopping and self.staged.part:
            ok = False
            self.note(f"no rows came, so {self.path} was not written")
        if kept := self.staged.close(ok, keep=self.live and not self.first):
            self.warn(f"the rows so far are in {kept}")
