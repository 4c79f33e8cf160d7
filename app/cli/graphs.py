"""The commands that take a graph: ``run``, ``check``, ``draw`` and ``demo``."""

from pathlib import Path

from ..running import load, load_config, prepare
from ..runtime import InputError
from ..runtime.config import Config, Setting
from ..runtime.execute import check_placement
from ..runtime.mermaid import mermaid
from ..runtime.plan import Plan
from .console import run_in_terminal, say
from .ends import add_output, add_plot
from .options import Assignments, ConfigName, GraphName, Output, Plot, Plugins, settings_from


def run(
    graph: GraphName,
    config: ConfigName = None,
    assignments: Assignments = None,
    plugins: Plugins = None,
) -> None:
    """Run a graph."""
    plan, loaded = _checked(graph, config, assignments, plugins)
    try:
        report = run_in_terminal(plan, loaded, name_blocks=True)
    except InputError as error:
        if error.block not in plan.specs or f'"{error.block}"' in str(error):
            raise
        where = plan.specs[error.block].where
        raise InputError(f'{where}: block "{error.block}": {error}') from error
    say(report.summary())


def check(
    graph: GraphName,
    config: ConfigName = None,
    assignments: Assignments = None,
    plugins: Plugins = None,
) -> None:
    """Check a graph and its config without running anything."""
    plan, _ = _checked(graph, config, assignments, plugins)
    print(f"{graph}: ok, {len(plan.specs)} blocks and {len(plan.edges)} connections")


def draw(
    graph: GraphName,
    config: ConfigName = None,
    assignments: Assignments = None,
    plugins: Plugins = None,
) -> None:
    """Print a graph as Mermaid text."""
    print(mermaid(_checked(graph, config, assignments, plugins)[0]))


def demo(output: Output = "-", plot: Plot = None) -> None:
    """Track a generated tone that swells and fades in noise."""
    graph = load("demo")
    del graph._blocks["out"]
    settings: dict[str, Setting] = add_output(graph, output) | add_plot(graph, plot, "demo")
    say(graph.description)
    run_in_terminal(prepare(graph, Config(), settings), Config(), name_blocks=False)
    for path in (plot, None if output == "-" else output):
        if path:
            say(f"wrote {path}")


def _checked(
    graph: str, config: str | None, assignments: list[str] | None, plugins: list[Path] | None
) -> tuple[Plan, Config]:
    written, loaded = load(graph), load_config(config)
    plan = prepare(written, loaded, settings_from(assignments), plugins or ())
    check_placement(plan, loaded)
    used = {edge.source for edge in plan.edges} | {block for block, _ in plan.outputs.values()}
    for name in dict.fromkeys(block for block, _ in plan.kinds if block not in used):
        say(f'warning: {plan.specs[name].where}: nothing takes what "{name}" gives')
    return plan, loaded
