"""The dataflow runtime. It knows nothing of sinusoids and names no block."""

from .block import Block, Context, Idle, Source
from .errors import InputError, RunError
from .frames import Array, Estimates, Frame, Samples, Stream, Windows
from .parameters import ParameterError, param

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
