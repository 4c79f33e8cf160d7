"""A chain of ezmsg units in one process, on a graph server of its own."""

import logging
import time

import ezmsg.core as ez
import numpy as np
from ezmsg.core.graphserver import GraphServer


class Source(ez.Unit):
    OUT = ez.OutputStream(np.ndarray)

    @ez.publisher(OUT)
    async def frames(self):
        for _ in range(self.count):
            yield self.OUT, self.data


class Scale(ez.Unit):
    IN = ez.InputStream(np.ndarray)
    OUT = ez.OutputStream(np.ndarray)

    @ez.subscriber(IN)
    @ez.publisher(OUT)
    async def scale(self, data):
        yield self.OUT, data * 1.0001


class Sink(ez.Unit):
    IN = ez.InputStream(np.ndarray)

    @ez.subscriber(IN)
    async def take(self, data):
        self.seen += 1
        if self.seen in (self.count // 10, self.count):
            self.marks.append(time.process_time())
        if self.seen == self.count:
            raise ez.NormalTermination


def cpu_seconds(stages, items, frames):
    """For one frame, leaving out the start and the first tenth."""
    logging.getLogger("ezmsg").setLevel(logging.ERROR)
    source, sink = Source(), Sink()
    source.data, source.count = np.ones(items, np.float32), frames
    sink.count, sink.seen, sink.marks = frames, 0, []
    units = [source, *(Scale() for _ in range(stages)), sink]
    server = GraphServer()
    server.start(("127.0.0.1", 0))
    try:
        ez.run(
            {f"UNIT{i}": unit for i, unit in enumerate(units)},
            connections=[(a.OUT, b.IN) for a, b in zip(units, units[1:], strict=False)],
            graph_address=server.address,
            force_single_process=True,
        )
    finally:
        server.stop()
    return (sink.marks[1] - sink.marks[0]) / (frames - frames // 10)
