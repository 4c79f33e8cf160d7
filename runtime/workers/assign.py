"""Which worker each block of a plan belongs to, by the names, patterns and roles of a config."""

import os
from collections.abc import Mapping
from fnmatch import fnmatchcase
from pathlib import Path

from ..block import Block
from ..config import Config
from ..errors import InputError, suggest
from .settings import Placement

MAIN = "main"  # the process that was started; it is never restarted
ROLES = ("@sources", "@steps", "@sinks")


def assign(blocks: Mapping[str, Block], placement: Placement, config: Config) -> dict[str, str]:
    """The most particular entry wins: a name, then a sub-graph or a pattern, then a role."""
    claims: dict[str, dict[int, dict[str, str]]] = {name: {} for name in blocks}
    for worker, settings in placement.workers.items():
        if worker == MAIN and (settings.host or settings.copies > 1):
            where = config.where("workers", worker)
            raise InputError(f'{where}: "{MAIN}" is the process you start: no host, no copies')
        for number, entry in enumerate(settings.blocks):
            where = config.where("workers", worker, "blocks", number)
            for name, rank in _matches(entry, blocks, where).items():
                cause = worker != MAIN and _hindrance(blocks[name], settings.copies > 1)
                if not cause:
                    claims[name].setdefault(rank, {})[worker] = where
                elif entry == name:
                    raise InputError(f'{where}: "{name}" cannot go on "{worker}": {cause}')
    return {name: _winner(name, ranks) for name, ranks in claims.items()}


def _matches(entry: str, blocks: Mapping[str, Block], where: str) -> dict[str, int]:
    """The blocks that an entry names, each with how particular the naming is."""
    if entry in ROLES:
        return {name: 0 for name, block in blocks.items() if _role(block) == entry}
    if entry in blocks:
        return {entry: 1000}
    pattern = any(sign in entry for sign in "*?[")
    rank = 2 * sum(bool(part.strip("*")) for part in entry.split(".")) + 2 - pattern
    found = [n for n in blocks if fnmatchcase(n, entry) or fnmatchcase(n, f"{entry}.*")]
    if not found:
        graphs = {name.rsplit(".", depth)[0] for name in blocks for depth in range(8)}
        raise InputError(f'{where}: there is no block "{entry}"{suggest(entry, [*graphs, *ROLES])}')
    return dict.fromkeys(found, rank)


def _role(block: Block) -> str:
    return "@sources" if not block.inputs else "@steps" if block.outputs else "@sinks"


def _hindrance(block: Block, copied: bool) -> str | None:
    if block.main_only or any(map(_is_pipe, [*block.reads(), *block.writes()])):
        return "it uses a pipe, a device or something else that only the main process has"
    if copied and (_role(block) != "@steps" or list(block.writes())):
        return "sources, sinks and blocks that write files cannot have copies"
    if copied and not block.channelwise:
        return "it needs all channels together, so it cannot have copies"
    return None


def _is_pipe(path: Path) -> bool:
    """Such a thing cannot be rewound, and /dev/stdout is another file in another process."""
    own = str(path) == "-" or str(path).startswith(("/dev/std", "/dev/fd/"))
    return own or (os.path.exists(path) and not os.path.isfile(path) and not os.path.isdir(path))


def _winner(name: str, ranks: Mapping[int, Mapping[str, str]]) -> str:
    if not ranks:
        return MAIN
    (worker, _), *rivals = ranks[max(ranks)].items()
    for rival, where in rivals:
        raise InputError(f'{where}: "{name}" is placed on both "{worker}" and "{rival}"')
    return worker
