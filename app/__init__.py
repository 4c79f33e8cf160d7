"""Frequency, amplitude and phase of a noisy tone, with error bars, from graphs of small blocks."""

from .running import load, run
from .runtime import (
    Block,
    Estimates,
    InputError,
    RunError,
    Samples,
    Source,
    Stream,
    Windows,
    param,
)
from .runtime.graph import Graph
from .tracking import Tracker, track

__all__ = [
    "Block",
    "Estimates",
    "Graph",
    "InputError",
    "RunError",
    "Samples",
    "Source",
    "Stream",
    "Tracker",
    "Windows",
    "load",
    "param",
    "run",
    "track",
]
