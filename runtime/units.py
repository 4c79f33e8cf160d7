"""Numbers written with a unit, such as "500ms" or "48 kHz"."""

import re
from typing import Any

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
SIZES: dict[str, dict[str, float]] = {
    "s": {"ns": 1e-9, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ms": 1e-3, "s": 1, "sec": 1}
    | {"min": 60, "h": 3600},
    "Hz": {"mHz": 1e-3, "Hz": 1, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "k": 1e3, "M": 1e6},
}


def pattern(unit: str) -> str:
    return rf"^\s*({NUMBER})\s*({'|'.join(SIZES[unit])})\s*$"


def in_unit(value: Any, unit: str) -> Any:
    """A text with a unit of this kind as a number of ``unit``, in lists too. The rest is kept."""
    if unit in SIZES and isinstance(value, list | tuple):
        return type(value)(in_unit(item, unit) for item in value)
    if unit in SIZES and isinstance(value, str) and (match := re.match(pattern(unit), value)):
        return float(f"{float(match[1]) * SIZES[unit][match[2]]:.15g}")
    return value
