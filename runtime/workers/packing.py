"""Plain data with arrays as msgpack: checkpoints, results and control messages. No pickle."""

from typing import Any

import msgpack
import numpy as np

_ARRAY, _COMPLEX = 1, 2


def pack(value: Any) -> bytes:
    """Raises TypeError or OverflowError for what is not plain data."""
    return msgpack.packb(value, default=_extension, unicode_errors="surrogatepass")


def unpack(raw: bytes) -> Any:
    return msgpack.unpackb(
        raw, ext_hook=_value, strict_map_key=False, unicode_errors="surrogatepass"
    )


def _extension(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufcUS":
        return msgpack.ExtType(_ARRAY, pack([value.dtype.str, value.shape, value.tobytes()]))
    if isinstance(value, complex):
        return msgpack.ExtType(_COMPLEX, pack([value.real, value.imag]))
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a {type(value).__name__} is not plain data")


def _value(code: int, raw: bytes) -> Any:
    if code == _COMPLEX:
        return complex(*unpack(raw))
    dtype, shape, data = unpack(raw)
    return np.frombuffer(data, dtype).reshape(shape).copy()
