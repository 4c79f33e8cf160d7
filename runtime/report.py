"""What a finished run has to say."""

from dataclasses import dataclass, field
from typing import Any

from .errors import suggest


@dataclass
class BlockReport:
    items_in: int = 0
    items_out: int = 0
    busy: float = 0.0  # seconds inside the block
    counts: dict[str, int] = field(default_factory=dict)  # such as gaps, missing, dropped
    restarts: int = 0


@dataclass
class Report:
    """Figures for each block in ``blocks``; ``report[name]`` is what a memory sink collected."""

    blocks: dict[str, BlockReport]
    results: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        if name not in self.results:
            raise KeyError(f'no block "{name}" kept a result{suggest(name, self.results)}')
        return self.results[name]

    def summary(self) -> str:
        width = max(map(len, ["block", *self.blocks]))
        lines = [f"{'block':<{width}} {'items in':>12} {'items out':>12} drops restarts   busy s"]
        for name, block in self.blocks.items():
            others = dict(block.counts)
            drops = others.pop("dropped", 0)
            events = ", ".join(f"{what} {count}" for what, count in others.items())
            lines.append(
                f"{name:<{width}} {block.items_in:>12} {block.items_out:>12} {drops:>5} "
                f"{block.restarts:>8} {block.busy:>8.3f}  {events}".rstrip()
            )
        return "\n".join(lines)
