"""Gather what the stages say of their blocks into the run's progress and report."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from ..report import BlockReport, Report
from .layout import Layout
from .shards import original


class Tally:
    def __init__(self, layout: Layout, names: Iterable[str]) -> None:
        self.layout, self.names = layout, list(names)
        self.figures: dict[str, dict[str, Any]] = {}  # by stage, then block
        self.results: dict[str, Any] = {}
        self.progress: dict[str, tuple[int, int | None]] = {}  # by stage

    def total_progress(self) -> tuple[int, int | None]:
        totals = [total for _, total in self.progress.values()]
        known = [total for total in totals if total is not None]
        done = sum(done for done, _ in self.progress.values())
        return done, sum(known) if len(known) == len(totals) else None

    def report(self, restarts: Mapping[str, int]) -> Report:
        """Copies count as one block, and a link's drops stand with the block that they reached."""
        blocks = {name: BlockReport() for name in self.names}
        counts: dict[str, Counter[str]] = {name: Counter() for name in self.names}
        for stage in self.layout.stages:
            figures = self.figures[stage.name]
            for link in stage.inlets:
                counts[link.target].update(BlockReport(*figures[link.name]).counts)
            for name in stage.specs:
                own, whole = BlockReport(*figures[name]), blocks[original(name)]
                if name.partition("#")[2].startswith(("split", "merge")):
                    continue
                whole.items_in = max(whole.items_in, own.items_in)  # an item spans all channels
                whole.items_out = max(whole.items_out, own.items_out)
                whole.busy += own.busy
                whole.restarts += restarts.get(stage.process, 0)
                counts[original(name)].update(own.counts)
        for name, block in blocks.items():
            block.counts = dict(counts[name])
        return Report(blocks, self.results)
