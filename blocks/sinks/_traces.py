"""What a plot or the live view shows of a frame."""

from typing import Any

import numpy as np

from sinetrack.runtime import Array, Estimates, InputError, Samples, Stream

USUAL = ("frequency", "amplitude", "magnitude", "phase", "rocof", "q")
UNITS = {"frequency": "Hz", "phase": "rad", "rocof": "Hz/s", "snr_db": "dB", "decay_rate": "1/s"}
MOST_CHANNELS = 8  # more cannot be told apart
SIGMAS = 1.96  # the half width of a 95% band
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555", "#8c6d31")


def panels(frame: Any, wanted: list[str] | None = None) -> list[str]:
    """The quantities to draw, one under the other."""
    if isinstance(frame, Samples):
        return ["real part", "imaginary part"] if frame.stream.is_complex else ["samples"]
    if not isinstance(frame, Estimates):
        raise InputError("windows cannot be drawn; connect samples or estimates")
    plain = [name for name, v in frame.columns.items() if v.ndim == 2 and v.dtype.kind == "f"]
    for name in wanted or ():
        if name not in plain:
            raise InputError(f'there is no column "{name}" to draw; choose from {", ".join(plain)}')
    if chosen := wanted or [name for name in USUAL if name in plain] or plain[:4]:
        return chosen
    raise InputError("these estimates have no column of real numbers to draw")


def traces(frame: Any, names: list[str]) -> Array:
    """Shaped (items, panels, channels, 3): each value, and the ends of its 95% band."""
    if isinstance(frame, Samples):
        parts = [frame.data.real, frame.data.imag] if frame.stream.is_complex else [frame.data]
        values = np.stack([part[:, :MOST_CHANNELS] for part in parts], axis=1).astype(float)
        spread = np.full_like(values, np.nan)
    else:
        unknown = np.full(frame.columns[names[0]].shape, np.nan)
        values, spread = (
            np.stack([frame.columns.get(n + end, unknown)[:, :MOST_CHANNELS] for n in names], 1)
            for end in ("", "_std")
        )
    both = np.stack([values, values - SIGMAS * spread, values + SIGMAS * spread], axis=-1)
    return np.where(np.isfinite(both), both, np.nan)


def axis_label(name: str, stream: Stream) -> str:
    own = set(stream.units[:MOST_CHANNELS])
    scaled = name in ("amplitude", "magnitude", "offset", "samples") and len(own) == 1
    unit = own.pop() if scaled else UNITS.get(name, "")
    return f"{name} ({unit})" if unit else name


def channel_labels(stream: Stream) -> list[str]:
    """A name that stands twice belongs to two tones."""
    names = stream.channels
    return [
        f"{name}, tone {names[:place].count(name)}" if names.count(name) > 1 else name
        for place, name in enumerate(names[:MOST_CHANNELS])
    ]
