"""The dataflow runtime. It knows nothing of sinusoids and names no block."""

from .block import Block, Context, Idle, ParameterError, Source, param
from .errors import InputError, RunError
from .frames import Array, Estimates, Frame, Samples, Stream, Windows

__all__ = [
    "Array",
    "Block",
    "Context",
    "Estimates",
    "Frame",
    "Idle",
    "InputError",
    "ParameterError",
    "RunError",
    "Samples",
    "Source",
    "Stream",
    "Windows",
    "param",
]
