"""Read a file as the command line would, and look at what came."""

import importlib
from dataclasses import dataclass

import numpy as np
import pytest

import jig
from sinetrack.blocks.files._formats import source_for
from sinetrack.runtime import InputError, Stream


@dataclass
class Read:
    stream: Stream
    index: np.ndarray
    data: np.ndarray
    said: str


def maker(path, **flags):
    kind, params = source_for(path, flags)
    module = importlib.import_module(f"sinetrack.blocks.files.{kind}")
    return lambda: getattr(module, kind.title().replace("_", ""))(**params)


def read(path, restarts=False, **flags):
    """With `restarts`, it is read again with a restart after each frame, to the same effect."""
    make, said, again = maker(path, **flags), [], []
    frames = jig.run(make, said=said)
    table = jig.table(frames)
    if restarts:
        assert len(frames) > 1
        jig.assert_same(jig.table(jig.run(make, restart_every=1, said=again)), table)
        assert again == said
    return Read(frames[0].stream, table["index"], table["data"], "\n".join(said))


def refusal(path, **flags):
    with pytest.raises(InputError) as caught:
        read(path, **flags)
    return str(caught.value)
