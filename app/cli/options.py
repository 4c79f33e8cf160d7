"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from ..runtime.config import Setting, parse_setting

GraphName = Annotated[
    str, Argument(metavar="GRAPH", help="A YAML file, or a shipped graph's name.")
]
ConfigName = Annotated[
    str | None, Option(metavar="CONFIG", help="Parameters and placement: a file or a shipped name.")
]
Assignments = Annotated[
    list[str] | None,
    Option("--set", metavar="NAME=VALUE", help="Set a parameter of the graph, or BLOCK.PARAMETER."),
]
Plugins = Annotated[
    list[Path] | None, Option("--plugin", metavar="FILE.py", help="Load your own blocks.")
]
Output = Annotated[
    str,
    Option(
        "--output",
        "-o",
        metavar="FILE",
        show_default=False,
        help="Write rows to a .csv, .jsonl, .parquet or .npz file, or to mqtt://HOST/TOPIC, "
        "instead of to standard output.",
    ),
]
Plot = Annotated[
    Path | None, Option(metavar="FILE", help="Draw the result as .png, .svg, .pdf or .jpg.")
]


def settings_from(assignments: list[str] | None) -> dict[str, Setting]:
    return dict(map(parse_setting, assignments or ()))
