"""Load and run graphs."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from . import configs, graphs
from .runtime import Context
from .runtime.config import Config, Setting
from .runtime.execute import execute
from .runtime.graph import Graph
from .runtime.library import Library
from .runtime.plan import Plan
from .runtime.planner import Settings, make_plan
from .runtime.report import Report


def library(plugins: Iterable[str | Path] = ()) -> Library:
    files = tuple(str(Path(file).absolute()) for file in plugins)
    return Library("sinetrack.blocks", graphs.__path__[0], configs.__path__[0], files)


def load(graph: str | Path) -> Graph:
    """The graph with a shipped name, or in a YAML file."""
    return Graph._read(library().find("graph", graph))


def load_config(config: str | Path | None) -> Config:
    return Config() if config is None else Config.read(library().find("config", config))


def prepare(
    graph: Graph, config: Config, settings: Settings, plugins: Iterable[str | Path] = ()
) -> Plan:
    """The checked plan. What is set directly wins over the config."""
    protect = [config.path] if config.path else []
    return make_plan(graph, library(plugins), {**config.settings(), **settings}, protect)


def run(
    graph: Graph | str | Path,
    *,
    params: Mapping[str, Any] | None = None,
    config: str | Path | None = None,
    plugins: Iterable[str | Path] = (),
) -> Report:
    """Run a graph to its end. ``report[name]`` holds the rows of the memory sink ``name``.

    ``params`` sets the graph's parameters, or a block's as ``"block.parameter"``. Notes and
    warnings go to the logger ``sinetrack``.
    """
    settings = {name: Setting(value, f"params[{name!r}]") for name, value in (params or {}).items()}
    loaded = load_config(config)
    written = graph if isinstance(graph, Graph) else load(graph)
    return execute(prepare(written, loaded, settings, plugins), loaded, Context())
