"""What a block is: a docstring, typed parameters, named ports and a processing method."""

import copy
import functools
import inspect
import logging
import os
import typing
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import pydantic

from .errors import InputError, suggest
from .frames import Frame, Samples
from .report import BlockReport

Listener = Callable[[int, str, str], None]  # logging level, block name, text


def log(level: int, block: str, text: str) -> None:
    logging.getLogger("sinetrack").log(level, "%s: %s", block, text)


@dataclass
class Context:
    """What the blocks of one run share."""

    listener: Listener = log
    run_id: str = field(default_factory=lambda: os.urandom(4).hex())  # the same after a restart
    stopping: bool = False  # the run is to end: wait for nothing
    # The figures so far of each block and link, for a display. May be called from any thread.
    figures: Callable[[], Mapping[str, BlockReport]] | None = None


@dataclass(frozen=True)
class Idle:
    """From a source with nothing to give: ask again in ``seconds``, or once a file is readable."""

    seconds: float = 0.1
    files: tuple[int, ...] = ()


class ParameterError(InputError):
    """A parameter that is unknown, absent or wrong. ``name`` lets a graph point at its line."""

    def __init__(self, name: str, message: str) -> None:
        super().__init__(message)
        self.name = name

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.name, str(self))


def param(default: Any = ..., doc: str = "", *, unit: str = "", **limits: Any) -> Any:
    """Declare a parameter. ``...`` makes it required; ``limits`` are pydantic's (gt, le, …)."""
    extra: dict[str, Any] | None = {"unit": unit} if unit else None
    return pydantic.Field(default, description=doc, json_schema_extra=extra, **limits)


class Block:
    """A step in a graph. Every annotated class attribute without a leading ``_`` is a parameter.

    The runtime calls, in this order: ``check`` (when the graph is built, so no I/O), ``open``,
    ``start`` (with the first frames' streams), ``restore`` (after a restart only), ``process`` for
    each frame with ``gap`` before a jump in the index, ``finish``, and ``close``.

    ``process`` and ``finish`` return or yield frames, or give None. With several outputs, a dict
    of port name to frame takes a frame's place.
    """

    # Port name to Samples, Windows or Estimates. An input of type Frame takes any kind, and an
    # output of type Frame has the kind of the first input. `check` may set both from parameters.
    inputs: Mapping[str, type[Frame]] = {"in": Samples}
    outputs: Mapping[str, type[Frame]] = {"out": Samples}
    # Inputs that may stay open; `start` and `process` then get None in their place.
    optional: ClassVar[tuple[str, ...]] = ()
    # Several inputs reach `process` joined by index. Otherwise each frame goes to `take`.
    joined: ClassVar[bool] = True
    # Each channel's result depends on that channel alone, so channels may be shared out.
    channelwise: bool = True
    # It needs the process that the user started, and is never placed on a worker.
    main_only: bool = False
    # The attributes that hold all memory: None, bools, 64-bit numbers, text, bytes, arrays, and
    # lists and text-keyed dicts of these.
    state: ClassVar[tuple[str, ...]] = ()

    def __init__(self, **params: Any) -> None:
        model = self.parameters()
        try:
            values = model(**params)
        except pydantic.ValidationError as error:
            raise _explain(error, model) from None
        for name in model.model_fields:
            setattr(self, name, getattr(values, name))
        self.name = type(self).__name__
        self.context = Context()
        self.counts: Counter[str] = Counter()  # events for the closing summary, such as "dropped"
        self.check()

    @classmethod
    def parameters(cls) -> type[pydantic.BaseModel]:
        """The declared parameters, as the model behind validation, help and the JSON Schema."""
        return _model(cls)

    def check(self) -> None:
        """Raise InputError, or ParameterError, for parameters that do not go together."""

    def reads(self) -> Iterable[Path]:
        """The files it reads, which no block of the graph may write."""
        return ()

    def writes(self) -> Iterable[Path]:
        return ()

    def open(self) -> None:
        """Take files and sockets. All blocks open before any frame flows."""

    def start(self, *streams: Any, **_: Any) -> None:
        """Prepare for the streams of the inputs, given in the order of ``inputs``."""

    def process(self, *frames: Any, **_: Any) -> Any:
        """Work on one frame from each input; they have the same index and size, never 0."""
        raise NotImplementedError

    def take(self, port: str, frame: Any) -> Any:
        """Work on a frame from one input, in a block that is not ``joined``."""
        raise NotImplementedError

    def gap(self) -> None:
        """The next frame does not follow the last: forget what must not span the jump."""

    def finish(self) -> Any:
        """The inputs have ended. Called even where no frame came, and so ``start`` never was."""

    def close(self, ok: bool) -> None:
        """Let go of what ``open`` took. Output may replace files only if the run was ``ok``."""

    def result(self) -> Any:
        """What the run's report holds under this block's name."""

    def save(self) -> dict[str, Any]:
        return {name: copy.deepcopy(getattr(self, name)) for name in self.state}

    def restore(self, state: Mapping[str, Any]) -> None:
        for name in self.state:
            setattr(self, name, copy.deepcopy(state[name]))

    def note(self, text: str) -> None:
        """Tell the user what was chosen or understood."""
        self.context.listener(logging.INFO, self.name, text)

    def warn(self, text: str) -> None:
        self.context.listener(logging.WARNING, self.name, text)


class Source(Block):
    """A block with no inputs. ``restore`` comes after ``open`` and before ``frames``."""

    inputs: Mapping[str, type[Frame]] = {}

    def frames(self) -> Iterator[Any]:
        """Yield frames, or ``Idle``; never block for long.

        State is saved while the generator rests, so bring it up to date before each yield.
        """
        raise NotImplementedError

    def drain(self) -> Iterable[Any]:
        """The run was told to stop: the frames that are at hand and would otherwise be lost."""
        return ()

    def expected(self) -> int | None:
        """How many items there will be, roughly, for the progress bar."""
        return None


@functools.cache
def _model(block: type[Block]) -> type[pydantic.BaseModel]:
    fields: dict[str, Any] = {}
    for name, hint in typing.get_type_hints(block, include_extras=True).items():
        if name in inspect.get_annotations(Block) or name.startswith("_"):
            continue
        if typing.get_origin(hint) is not ClassVar:
            fields[name] = (hint, getattr(block, name, ...))
    config = pydantic.ConfigDict(extra="forbid", arbitrary_types_allowed=True, allow_inf_nan=False)
    no_bools = pydantic.field_validator("*", mode="wrap")(_refuse_bool_as_number)
    validators: dict[str, Any] = {"no_bools": no_bools} if fields else {}
    return pydantic.create_model(
        block.__name__, __config__=config, __validators__=validators, **fields
    )


def _refuse_bool_as_number(value: Any, validate: Callable[[Any], Any]) -> Any:
    valid = validate(value)
    if isinstance(value, bool) and not isinstance(valid, bool):
        raise ValueError("a yes or no does not fit here")
    return valid


def _explain(error: pydantic.ValidationError, model: type[pydantic.BaseModel]) -> ParameterError:
    """The first problem in a user's words. A misspelling comes first: it explains an absence."""
    problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    first = problems[0]
    name = str(first["loc"][0])
    if len(first["loc"]) == 1 and first["type"] == "extra_forbidden":
        return ParameterError(name, f'no parameter "{name}"{suggest(name, model.model_fields)}')
    if len(first["loc"]) == 1 and first["type"] == "missing":
        doc = model.model_fields[name].description
        return ParameterError(name, f'parameter "{name}" is required{f" ({doc})" if doc else ""}')
    mine = [problem for problem in problems if problem["loc"][0] == name]
    # For a union, the branch that got furthest says the most.
    telling = [p for p in mine if not p["type"].endswith(("_type", "_parsing", "instance_of"))]
    causes = dict.fromkeys(_cause(problem) for problem in (telling or mine)[:3])
    given = repr(first["input"])
    given = given if len(given) <= 60 else given[:57] + "…"
    return ParameterError(name, f'parameter "{name}" is {given}: {", or ".join(causes)}')


def _cause(problem: Any) -> str:
    if problem["type"] in ("extra_forbidden", "missing"):
        fault = "missing" if problem["type"] == "missing" else "unknown"
        return f'entry "{problem["loc"][-1]}" is {fault}'
    text = problem["msg"].removeprefix("Value error, ").replace("Input should", "it should")
    return text.partition(", unable to parse")[0]
