"""Read a YAML file as plain data that remembers its lines. No tags, no code, and bounded work."""

import codecs
import functools
import json
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, YAMLError, events
from ruamel.yaml.nodes import ScalarNode

from .errors import InputError

VERSION = 1  # of graph and config files
MAX_BYTES = 256 * 1024
MAX_DEPTH = 32
MAX_VALUES = 100_000  # with every alias written out

Keys = tuple[str | int, ...]


@dataclass(frozen=True)
class Document:
    name: str
    data: Any = None
    lines: dict[Keys, int] = field(default_factory=dict)

    def where(self, *keys: str | int) -> str:
        """``file:line`` of the entry at ``keys``, or of the nearest entry around it."""
        for depth in range(len(keys), -1, -1):
            if keys[:depth] in self.lines:
                return f"{self.name}:{self.lines[keys[:depth]]}"
        return self.name


def read(path: Path, what: str) -> Document:
    """A graph or config file, its version checked. The data is shared: do not change it."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read the {what}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise InputError(f"{path}: a {what} file may hold at most {MAX_BYTES // 1024} KiB")
    document = parse(_decode(raw), str(path))
    if not isinstance(document.data, dict):
        cause = "the file is empty" if document.data is None else "this is not a YAML mapping"
        raise InputError(f'{document.where()}: {cause}; a {what} begins with "version: {VERSION}"')
    version = document.data.get("version")
    if version is None:
        raise InputError(f'{document.where()}: the {what} has no version; add "version: {VERSION}"')
    if str(version) not in (f"{VERSION}", f"{VERSION}.0"):
        raise InputError(
            f"{document.where('version')}: version {version!r} is unknown; "
            f"this release reads version {VERSION}"
        )
    return document


@functools.lru_cache(maxsize=64)
def parse(text: str, name: str) -> Document:
    builder = _Builder(text, name)
    try:
        return builder.document()
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        cause = getattr(error, "problem", None) or str(error).splitlines()[0]
        if "'\\t'" in cause:
            cause = "a tab, where YAML needs spaces"
        elif (place := text.find("\xa0")) >= 0 and text.count("\n", 0, place) < line:
            line, cause = text.count("\n", 0, place) + 1, "a no-break space; type a plain one"
        raise InputError(f"{name}:{line}: not valid YAML: {cause}") from None


def _decode(raw: bytes) -> str:
    # JSON's rule for telling UTF-8, -16 and -32 apart, with or without a mark, is YAML's too.
    text = codecs.decode(raw, json.detect_encoding(raw), "replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


@dataclass
class _Value:
    data: Any
    count: int = 1
    height: int = 0


class _Builder:
    """Builds data from the parser's events, so that limits hold before any work is done."""

    def __init__(self, text: str, name: str) -> None:
        self.yaml = YAML(typ="safe", pure=True)
        self.events: Iterator[Any] = self.yaml.parse(text)
        self.name = name
        self.lines: dict[Keys, int] = {}
        self.anchors: dict[str, _Value] = {}

    def document(self) -> Document:
        values: list[Any] = []
        for event in self.events:
            if isinstance(event, events.NodeEvent):
                data = self.value(event, ()).data
                if values and data is not None:
                    raise self.error(event, "a second YAML document; a file holds one")
                values.append(data)
        return Document(self.name, values[0] if values else None, self.lines)

    def error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self.name}:{event.start_mark.line + 1}: {cause}")

    def value(self, event: Any, keys: Keys) -> _Value:
        self.lines.setdefault(keys, event.start_mark.line + 1)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.error(event, f"alias *{event.anchor} names no finished anchor")
            value = self.anchors[event.anchor]
        elif event.tag is not None:
            raise self.error(event, f"YAML tags are not allowed ({event.tag})")
        elif isinstance(event, events.ScalarEvent):
            value = _Value(self.scalar(event))
        else:
            value = self.collection(event, keys) if len(keys) < MAX_DEPTH else _Value(None, 1, 1)
        if len(keys) + value.height > MAX_DEPTH:
            raise self.error(event, f"nested more than {MAX_DEPTH} deep")
        if event.anchor:
            self.anchors[event.anchor] = value
        return value

    def scalar(self, event: Any) -> Any:
        if "\ufffd" in event.value:
            raise self.error(event, f'"{event.value[:60]}" is not UTF-8; save the file as UTF-8')
        tag = self.yaml.resolver.resolve(ScalarNode, event.value, event.implicit)
        if str(tag).rpartition(":")[2] not in ("null", "bool", "int", "float"):
            return event.value
        try:
            return self.yaml.constructor.construct_object(ScalarNode(tag, event.value))
        except ValueError:
            return event.value

    def collection(self, start: Any, keys: Keys) -> _Value:
        whole = _Value({} if isinstance(start, events.MappingStartEvent) else [])
        merged: list[Any] = []
        while not isinstance(event := next(self.events), events.CollectionEndEvent):
            if isinstance(whole.data, list):
                part = self.value(event, (*keys, len(whole.data)))
                whole.data.append(part.data)
            else:
                key = self.key(event, keys, whole.data)
                part = self.value(next(self.events), (*keys, key))
                if key == "<<":
                    merged += part.data if isinstance(part.data, list) else [part.data]
                else:
                    whole.data[key] = part.data
            whole.count += part.count
            whole.height = max(whole.height, part.height + 1)
            if whole.count > MAX_VALUES:
                raise self.error(event, f"more than {MAX_VALUES} values once aliases are expanded")
        for other in merged:
            if not isinstance(other, dict):
                raise self.error(start, '"<<" merges mappings only')
            whole.data |= {key: data for key, data in other.items() if key not in whole.data}
        return whole

    def key(self, event: Any, keys: Keys, seen: dict[str, Any]) -> str:
        if not isinstance(event, events.ScalarEvent):
            raise self.error(event, "a key must be a plain name")
        key: str = event.value
        if key in seen:
            first = self.lines[*keys, key]
            raise self.error(event, f'duplicate key "{key}", first given on line {first}')
        self.lines[*keys, key] = event.start_mark.line + 1
        return key
