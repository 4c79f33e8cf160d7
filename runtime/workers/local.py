"""Start and watch worker processes on this machine."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time


def spawn(name: str, job: bytes, *arguments: str) -> subprocess.Popen[bytes]:
    """The worker ends with the calling thread, or when its standard input is closed."""
    process = subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.worker", name, *arguments],
        stdin=subprocess.PIPE,
        bufsize=0,
        env={**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        start_new_session=True,  # Ctrl-C is for the main process, which then drains the workers
    )

    def hand_over() -> None:
        assert process.stdin
        rest = memoryview(job)
        with contextlib.suppress(OSError, ValueError):  # it has died, which is noticed elsewhere
            while rest:
                rest = rest[process.stdin.write(rest) :]

    threading.Thread(target=hand_over, daemon=True).start()
    return process


def end(process: subprocess.Popen[bytes], seconds: float) -> str:
    """Give a worker so long to exit, kill it if it does not, and say how it ended."""
    assert process.stdin
    process.stdin.close()
    try:
        process.wait(max(0.0, seconds))
    except subprocess.TimeoutExpired:
        process.kill()
    if (code := process.wait()) >= 0:
        return f"exited with status {code}"
    names = {int(number): number.name for number in signal.Signals}
    return f"was killed by {names.get(-code, f'signal {-code}')}"


class Local:
    def __init__(self) -> None:
        self._running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, job: bytes) -> None:
        self._running[name] = spawn(name, job)

    def ended(self) -> dict[str, str]:
        """The workers that have ended since the last call, each with how."""
        gone = [name for name, process in self._running.items() if process.poll() is not None]
        return {name: end(self._running.pop(name), 0) for name in gone}

    def close(self) -> None:
        deadline = time.monotonic() + 0.5
        while self._running:
            end(self._running.popitem()[1], deadline - time.monotonic())
