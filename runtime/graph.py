"""A graph as it is written, in YAML or in Python. ``plan`` checks and flattens it."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from . import document
from .block import Block
from .document import Document
from .errors import InputError, suggest

SECTIONS: dict[str, tuple[type, str]] = {
    "description": (str, "a text"),
    "params": (dict, "a mapping of names to default values"),
    "blocks": (dict, "a mapping of names to blocks"),
    "connect": (list, 'a list of lines such as "- a -> b"'),
    "inputs": (dict, 'a mapping of port names to "block" or "block.port"'),
    "outputs": (dict, 'a mapping of port names to "block" or "block.port"'),
}


class Graph:
    """Blocks and their connections. Each argument and method mirrors a key of the YAML file.

    >>> graph = Graph(params={"hertz": 50})
    >>> graph.add("tone", "sine", frequency="$hertz", rate=4000, duration=1)
    >>> graph.add("out", "memory_sink")
    >>> graph.connect("tone -> out")
    """

    def __init__(
        self,
        *,
        params: Mapping[str, Any] | None = None,
        inputs: Mapping[str, str | list[str]] | None = None,
        outputs: Mapping[str, str] | None = None,
        description: str = "",
    ) -> None:
        self.description = description
        self.params = dict(params or {})
        self.inputs = dict(inputs or {})
        self.outputs = dict(outputs or {})
        self._blocks: dict[str, Any] = {}
        self._chains: list[Any] = []
        self._document = Document("graph")
        self._path: Path | None = None

    def add(self, name: str, type: str | type[Block] | None = None, /, **params: Any) -> None:
        """Add a block by type name or class, or with ``graph=`` a name, path or Graph."""
        if name in self._blocks:
            raise InputError(f'the graph already has a block "{name}"')
        self._blocks[name] = params if type is None else {"type": type, **params}

    def connect(self, *chains: str) -> None:
        """Add lines such as ``"a -> b -> c.port"``."""
        self._chains += chains

    @classmethod
    def _read(cls, path: Path) -> Self:
        source = document.read(path, "graph")
        given: dict[str, Any] = {}
        for key, value in source.data.items():
            if key == "version":
                continue
            if key not in SECTIONS:
                raise InputError(
                    f'{source.where(key)}: a graph has no key "{key}"{suggest(key, SECTIONS)}'
                )
            kind, wanted = SECTIONS[key]
            if not isinstance(value, kind | None):
                raise InputError(f'{source.where(key)}: "{key}" must be {wanted}')
            given[key] = copy.deepcopy(value) or kind()
        blocks, chains = given.pop("blocks", {}), given.pop("connect", [])
        graph = cls(**given)
        graph._blocks, graph._chains, graph._document, graph._path = blocks, chains, source, path
        return graph
