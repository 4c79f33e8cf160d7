"""The live view's page: empty Bokeh plots, and a script that keeps them filled."""

import html
from importlib.resources import files
from typing import Any

from sinetrack.runtime.errors import import_extra

STYLE = """
body { font: 14px system-ui, sans-serif; margin: 12px 20px; color: #222 }
h1 { font-size: 18px; margin: 0 } #state { color: #666 }
#legend span { margin-right: 2em; font-size: 16px; font-variant-numeric: tabular-nums }
main { display: flex; flex-wrap: wrap; gap: 20px; align-items: flex-start }
#plots { flex: 1 1 600px; min-width: 0 } td, th { padding: 2px 8px; text-align: left }
td:nth-child(3), td:nth-child(4) { text-align: right } .trouble { color: #b3261e }
"""


def page(title: str) -> bytes:
    import_extra("bokeh", "view")
    from bokeh.embed import components
    from bokeh.layouts import column
    from bokeh.resources import Resources

    plots = [_plot(name) for name in ("waveform", "frequency", "amplitude", "phase")]
    for plot in plots[2:]:
        plot.x_range = plots[1].x_range
    script, element = components(column(plots, sizing_mode="stretch_width"))
    bokeh = Resources(mode="inline", components=["bokeh"], log_level="warn").render()
    heads = "".join(f"<th>{word}</th>" for word in ("block or link", "", "in", "out", "events"))
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{html.escape(title)}</title>
<link rel="icon" href="data:,"><style>{STYLE}</style>{bokeh}</head><body>
<h1>{html.escape(title)} <small id="state"></small></h1><p id="legend"></p>
<main><div id="plots">{element}</div>
<table><thead><tr>{heads}</tr></thead><tbody id="health"></tbody></table></main>
{script}<script>{files(__package__).joinpath("_view.js").read_text("utf-8")}</script>
</body></html>""".encode(errors="replace")


def _plot(name: str) -> Any:
    from bokeh.models import ColumnDataSource
    from bokeh.plotting import figure

    def source(kind: str, *columns: str) -> Any:
        return ColumnDataSource({key: [] for key in (*columns, "colour")}, name=f"{name} {kind}")

    make: Any = figure
    plot = make(
        height=190,
        sizing_mode="stretch_width",
        tools="xpan,xwheel_zoom,reset",
        x_axis_label="time (s)",
        y_axis_label=name,
        min_border_left=90,
    )
    plot.toolbar.logo = None
    plot.yaxis.name = f"{name} axis"
    bands, lines = source("bands", "xs", "ys"), source("lines", "xs", "ys")
    plot.patches("xs", "ys", color="colour", fill_alpha=0.25, line_alpha=0.25, source=bands)
    plot.multi_line("xs", "ys", color="colour", source=lines)
    plot.scatter("x", "y", color="colour", size=3, source=source("dots", "x", "y"))
    return plot
