"""A picture of a stream."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from sinetrack.runtime import Array, Block, Frame, ParameterError, Stream, param
from sinetrack.runtime.staging import StagedFile

from ._envelope import empty_envelope, extend
from ._traces import COLOURS, MOST_CHANNELS, SIGMAS, axis_label, channel_labels, panels, traces

FORMATS = ("png", "svg", "pdf", "jpg", "jpeg")


class PlotSink(Block):
    """Draws frequency, amplitude and phase against time with 95% bands, or else samples.

    `rocof` and `q` are drawn too where there are any, and ticks mark the rows that are `misfit`.
    A long stream is drawn as its outline, so no extreme is lost and memory stays flat.
    """

    path: Path = param(..., "a .png, .svg, .pdf or .jpg file")
    title: str = param("", "above the plot")
    columns: list[str] | None = param(None, "other columns to draw", min_length=1, max_length=12)

    inputs = {"in": Frame}
    outputs = {}
    state = ("envelope", "names")

    def check(self) -> None:
        self.format = self.path.suffix.lower().lstrip(".")
        if self.format not in FORMATS:
            raise ParameterError("path", f'"{self.path}" must end in .{", .".join(FORMATS)}')
        self.envelope = empty_envelope()
        self.names: list[str] = []

    def writes(self) -> Iterable[Path]:
        return [self.path]

    def open(self) -> None:
        self.staged = StagedFile(self.path, self.context.run_id)

    def start(self, stream: Stream) -> None:
        self.stream = stream

    def process(self, frame: Frame) -> None:
        self.names = self.names or panels(frame, self.columns)
        # The marks go through the envelope as one more panel.
        marks = ["misfit"] * ("misfit" in frame.arrays())
        values = traces(frame, self.names + marks)
        extend(self.envelope, frame.index + np.arange(frame.size), values)

    def close(self, ok: bool) -> None:
        """Draws here, not in ``finish``, so that a worker restarted after that draws again."""
        drawn = False
        try:
            if ok and self.names:
                self._draw()
                drawn = True
        finally:
            self.staged.close(drawn)

    def _draw(self) -> None:
        import matplotlib
        from matplotlib.figure import Figure

        if len(self.stream.channels) > MOST_CHANNELS:
            self.warn(f"drawing the first {MOST_CHANNELS} of {len(self.stream.channels)} channels")
        stride, bucket = self.envelope["stride"], self.envelope["bucket"]
        breaks = np.flatnonzero(np.diff(bucket) > 1) + 1  # no line crosses a gap
        time, low, high = (
            np.insert(values, breaks, np.nan, axis=0)
            for values in (
                self.stream.time(bucket * stride + (stride - 1) / 2),
                self.envelope["low"],
                self.envelope["high"],
            )
        )
        style: Any = {"text.parse_math": False, "axes.formatter.useoffset": False}
        with matplotlib.rc_context(style):
            figure = Figure(figsize=(10, 1 + 2.1 * len(self.names)), layout="constrained")
            grid = figure.subplots(len(self.names), sharex=True, squeeze=False)[:, 0]
            for panel, (axes, name) in enumerate(zip(grid, self.names, strict=True)):
                lines = [
                    _trace(axes, time, low[:, panel, c], high[:, panel, c], COLOURS[c], name)
                    for c in range(low.shape[2])
                ]
                axes.set_ylabel(axis_label(name, self.stream))
                axes.grid(alpha=0.3)
                if np.isnan(low[:, panel]).all():
                    axes.text(0.5, 0.5, "no estimates", ha="center", transform=axes.transAxes)
                elif len(bucket) == 1:
                    _label_points(axes, time[0], low[0, panel])
            grid[-1].set_xlabel("time (s)")
            if np.nanmax(time) > np.nanmin(time):
                margin = (np.nanmax(time) - np.nanmin(time)) / 100
                grid[-1].set_xlim(np.nanmin(time) - margin, np.nanmax(time) + margin)
            else:
                half = self.stream.length / self.stream.rate / 2
                grid[-1].set_xlim(time[0] - half, time[0] + half)
            grid[0].set_title(self.title, loc="left")
            key = ["shaded: 95% band"] * (not np.isnan(low[..., 1]).all())
            if (marked := (high[:, len(self.names) :, :, 0] > 0).any(axis=(1, 2))).any():
                along = grid[0].get_xaxis_transform()
                grid[0].vlines(time[marked], 0, 0.03, "0.3", linewidth=0.6, transform=along)
                key.append("ticks: misfit")
            grid[0].set_title("; ".join(key), loc="right", fontsize="small")
            if len(lines) > 1:
                labels = channel_labels(self.stream)
                figure.legend(lines, labels, loc="outside lower center", ncols=4, frameon=False)
            figure.savefig(self.staged.file, format=self.format, dpi=110)


def _trace(axes: Any, time: Array, low: Array, high: Array, colour: str, name: str) -> Any:
    """One channel in one panel; ``low`` and ``high`` hold value, band bottom and band top."""
    zigzag = np.repeat(time, 2), np.stack([low[:, 0], high[:, 0]], axis=1).ravel()
    known = np.pad(~np.isnan(low[:, 0]), 1)
    # Dots for phase, which wraps, and for points that have no neighbour to draw a line to.
    dots = known[1:-1] & (name == "phase" or ~(known[:-2] | known[2:]))
    band = low[:, 1], high[:, 2]
    axes.vlines(time[dots], band[0][dots], band[1][dots], color=colour, alpha=0.3, linewidth=2)
    size = 6 if len(time) < 50 else 2.5
    twice = np.repeat(dots, 2)
    axes.plot(zigzag[0][twice], zigzag[1][twice], ".", color=colour, markersize=size)
    if name == "phase":
        return axes.plot([], [], color=colour)[0]
    axes.fill_between(time, *band, color=colour, alpha=0.25, linewidth=0)
    return axes.plot(*zigzag, color=colour, linewidth=0.9)[0]


def _label_points(axes: Any, time: float, points: Array) -> None:
    """A lone row says more in digits: each channel's value and its standard error."""
    for (value, _, top), colour in zip(points, COLOURS, strict=False):
        band = "" if np.isnan(top) else f" ± {(top - value) / SIGMAS:.3g}"
        beside = {"xytext": (8, 0), "textcoords": "offset points", "va": "center"}
        if not np.isnan(value):
            axes.annotate(f"{value:.7g}{band}", (time, value), color=colour, **beside)
