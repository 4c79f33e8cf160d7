"""A run as seen from a terminal: messages, the progress bar, and Ctrl-C."""

import logging
import re
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from ..runtime import Context, RunError
from ..runtime.config import Config
from ..runtime.execute import Progress, execute
from ..runtime.plan import Plan
from ..runtime.report import Report

STOP_DEADLINE = 30  # seconds from a signal to the end, drained or not
QUIET_START = 0.5  # seconds before a progress bar is worth showing


def say(text: str) -> None:
    """A line on standard error. Control characters from a user's file never reach the terminal."""
    print(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "\ufffd", text), file=sys.stderr, flush=True)


def run_in_terminal(plan: Plan, config: Config, name_blocks: bool) -> Report:
    def listen(level: int, block: str, text: str) -> None:
        kind = "warning: " if level >= logging.WARNING else ""
        say(f"{kind}{block}: {text}" if name_blocks and block else f"{kind}{text}")

    context = Context(listen)
    with _stop_on_signals(context), _progress_bar(plan) as on_progress:
        report = execute(plan, config, context, on_progress)
    if context.stopping:
        say("stopped; the rows so far are kept")
    return report


@contextmanager
def _stop_on_signals(context: Context) -> Iterator[None]:
    """The first signal drains the graph. A second, or the deadline, gives up."""
    alarm = getattr(signal, "SIGALRM", None)  # Windows has none

    def stop(number: int, _: Any) -> None:
        if number == alarm:
            raise RunError(f"the graph did not drain within {STOP_DEADLINE} s of the signal")
        if context.stopping:
            raise KeyboardInterrupt
        context.stopping = True
        if alarm:
            signal.alarm(STOP_DEADLINE)

    numbers = [signal.SIGINT, signal.SIGTERM, *([alarm] if alarm else [])]
    before = {number: signal.signal(number, stop) for number in numbers}
    try:
        yield
    finally:
        if alarm:
            signal.alarm(0)
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def _progress_bar(plan: Plan) -> Iterator[Progress | None]:
    written = {path for block in plan.build().values() for path in block.writes()}
    if not sys.stderr.isatty() or (sys.stdout.isatty() and Path("/dev/stdout") in written):
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress as Bar

    bar = Bar(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("reading")
    due = time.monotonic() + QUIET_START
    with ExitStack() as shown:

        def update(done: int, total: int | None) -> None:
            nonlocal due
            if total and time.monotonic() >= due:
                due = time.monotonic() + 0.1
                bar.update(task, completed=done, total=total)
                if not bar.live.is_started:
                    shown.enter_context(bar)

        yield update
