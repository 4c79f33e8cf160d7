"""Gather what the stages say of their blocks into the run's progress and report."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..report import BlockReport, Report
from .layout import Layout
from .shards import original


class Tally:
    def __init__(self, layout: Layout, names: Iterable[str]) -> None:
        self.layout, self.names = layout, list(names)
        self.results: dict[str, Any] = {}
        self.restarts: dict[str, int] = {}  # by process
        self._figures: dict[str, dict[str, BlockReport]] = {}  # by stage, then block
        self._progress: dict[str, Sequence[Any]] = {s.name: (0, None) for s in layout.stages}

    def update(self, stage: str, figures: Mapping[str, Any], progress: Sequence[Any]) -> None:
        self._figures[stage] = {name: BlockReport(*fields) for name, fields in figures.items()}
        self._progress[stage] = progress

    def progress(self) -> tuple[int, int | None]:
        done, totals = zip(*self._progress.values(), strict=True)
        return sum(done), None if None in totals else sum(totals)

    def figures(self) -> dict[str, BlockReport]:
        """The blocks so far, and then the links, for a display."""
        links: dict[str, BlockReport] = {}
        for stage in self.layout.stages:
            for link in stage.inlets:
                items = (inlet := self._of(stage.name, link.name)).items_out
                own = BlockReport(items, items, inlet.busy, inlet.counts)
                restarts = sum(self.restarts.get(end, 0) for end in {link.sender, link.receiver})
                _add(links.setdefault(f"link {link.label}", BlockReport()), own, restarts)
        return self._blocks() | links

    def report(self) -> Report:
        """A link's drops stand with the block that they did not reach."""
        blocks = self._blocks()
        for stage in self.layout.stages:
            for link in stage.inlets:
                counts = self._of(stage.name, link.name).counts
                _add(blocks[link.target], BlockReport(counts=counts), 0)
        return Report(blocks, self.results)

    def _of(self, stage: str, name: str) -> BlockReport:
        return self._figures.get(stage, {}).get(name) or BlockReport()

    def _blocks(self) -> dict[str, BlockReport]:
        blocks = {name: BlockReport() for name in self.names}
        for stage in self.layout.stages:
            for name in stage.specs:
                if not name.partition("#")[2].startswith(("split", "merge")):
                    restarts = self.restarts.get(stage.process, 0)
                    _add(blocks[original(name)], self._of(stage.name, name), restarts)
        return blocks


def _add(whole: BlockReport, part: BlockReport, restarts: int) -> None:
    """Copies count as one block. An item spans all channels, so items do not add up."""
    whole.items_in = max(whole.items_in, part.items_in)
    whole.items_out = max(whole.items_out, part.items_out)
    whole.busy += part.busy
    whole.restarts += restarts
    whole.counts = dict(Counter(whole.counts) + Counter(part.counts))
