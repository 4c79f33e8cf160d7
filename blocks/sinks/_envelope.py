"""The outline of a series of any length, in bounded memory."""

from typing import Any

import numpy as np

from sinetrack.runtime import Array

MOST = 4096  # buckets, a few for each pixel


def empty_envelope() -> dict[str, Any]:
    """Plain data, so that it can be a block's state."""
    return {"stride": 1, "bucket": None, "low": None, "high": None}


def extend(envelope: dict[str, Any], index: Array, values: Array) -> None:
    """Take in items; bucket b holds the least and greatest of those from b · stride on."""
    bucket, low, high = _merge(index // envelope["stride"], values, values)
    if envelope["bucket"] is not None:
        bucket, low, high = _merge(
            np.concatenate([envelope["bucket"], bucket]),
            np.concatenate([envelope["low"], low]),
            np.concatenate([envelope["high"], high]),
        )
    while len(bucket) > MOST:
        envelope["stride"] *= 2
        bucket, low, high = _merge(bucket // 2, low, high)
    envelope.update(bucket=bucket, low=low, high=high)


def _merge(bucket: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    firsts = np.flatnonzero(np.diff(bucket, prepend=bucket[0] - 1))
    return bucket[firsts], np.fmin.reduceat(low, firsts), np.fmax.reduceat(high, firsts)
