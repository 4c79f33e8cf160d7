"""The blocks at the two ends of ``sinetrack track``, chosen from what the user typed."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..running import library
from ..runtime import InputError
from ..runtime.config import Setting
from ..runtime.graph import Graph

SINKS = {
    **dict.fromkeys(("", ".csv", ".txt"), "csv_sink"),
    **dict.fromkeys((".jsonl", ".ndjson"), "jsonl_sink"),
    ".parquet": "parquet_sink",
    ".npz": "npz_sink",
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def place(
    graph: Graph, name: str, kind: str, params: Mapping[str, Any], where: str
) -> dict[str, Setting]:
    """Add a block. Its parameters go as settings, in which a ``$`` has no meaning."""
    graph.add(name, kind)
    return {f"{name}.{key}": Setting(value, where) for key, value in params.items()}


def add_source(
    graph: Graph, address: str, flags: Mapping[str, Any], others: Mapping[str, Setting]
) -> dict[str, Setting]:
    """``others`` are the settings from the config and ``--set``; a flag wins over them."""
    from ..blocks.files import _formats
    from ..blocks.live import _addresses

    given = {k[7:]: setting for k, setting in others.items() if k.startswith("source.")}
    given |= {k: Setting(value, flag(k)) for k, value in flags.items() if value is not None}
    options = {name: setting.value for name, setting in given.items()}
    kind, params = _addresses.source_for(address, dict(options)) or _formats.source_for(
        Path(address), dict(options)
    )
    known = library().block(kind).parameters().model_fields
    for name, setting in given.items():
        if name not in known and setting.where == flag(name):
            raise InputError(f"{flag(name)} does not apply to {address}, which {kind} reads")
    settings = place(graph, "source", kind, params, address)
    for name, setting in given.items():
        settings[f"source.{name}"] = Setting(params.get(name, setting.value), setting.where)
    return settings


def add_output(graph: Graph, output: str) -> dict[str, Setting]:
    from ..blocks.live import _addresses

    if found := _addresses.sink_for(output):
        return place(graph, "out", *found, "--output")
    if (suffix := Path(output).suffix.lower()) not in SINKS:
        endings = ", ".join(filter(None, SINKS))
        raise InputError(f'--output: cannot write a "{suffix}" file; choose from {endings}')
    return place(graph, "out", SINKS[suffix], {"path": output}, "--output")


def add_plot(graph: Graph, plot: Path | None, title: str) -> dict[str, Setting]:
    if plot is None:
        return {}
    graph.connect("tracker -> plot")
    return place(graph, "plot", "plot_sink", {"path": plot, "title": title}, "--plot")
